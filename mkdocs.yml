site_name: raysamplers
site_description: Bayesian inference for rank data, from a laptop to a Ray cluster
use_directory_urls: false
theme:
  name: material
  font: false  # the pages load nothing from elsewhere
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Recipes:
      - recipes/survey.md
      - recipes/election.md
      - recipes/league.md
      - recipes/votes.md
      - recipes/genes.md
      - recipes/ratings.md
  - Guides:
      - data.md
      - choosing.md
      - results.md
      - checking.md
      - updating.md
      - mixtures.md
      - plots.md
      - run-folders.md
      - cluster.md
      - bayesmallows.md
  - Models:
      - models/mallows.md
      - models/thurstone.md
      - models/contests.md
      - models/personal.md
      - models/relevance.md
      - models/partition-mallows.md
      - models/wand.md
      - models/angle.md
      - models/baselines.md
  - Look up:
      - glossary.md
      - reference.md
      - performance.md
      - reproductions.md
      - citing.md
  - Develop:
      - contributing.md
      - architecture.md
      - methods/reading.md
      - methods/runs.md
      - methods/mixtures.md
      - methods/mallows.md
      - methods/thurstone.md
      - methods/personal.md
      - methods/partition-mallows.md
      - methods/wand.md
      - methods/angle.md
      - methods/baselines.md
      - methods/speed.md
      - methods/scaling.md
      - methods/studies.md
