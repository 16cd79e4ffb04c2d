"""The plots of a report, in order, and the words that explain plots and parameters."""

SECTIONS = {
    "Items": {
        "relevance": "Relevant items are those that the rankers set apart from the background.",
        "history": "Today's leaders over time. A band is wide where an item played little.",
        "overall": "One order for all rankers, with each cluster weighted by its size.",
        "consensus": (
            "The order on which the rankers centre, best first. A bar shows how unsure that order is, not how much "
            "rankers differ. Where bars overlap, the items may be the other way round."
        ),
        "rank_probabilities": "The darker a cell, the more probable it is that the consensus gives the item that rank.",
        "top_k": "The chance that the consensus has the item this high, whatever its exact rank.",
        "scores": "Unlike ranks, scores show how far apart the items are.",
        "effects": "A positive effect means that items with more of the covariate are ranked better.",
        "item_map": (
            "Rankers who like an item more than others do tend to like its neighbours too, and to dislike those "
            "opposite. Larger dots have more answers."
        ),
        "item_tree": "Items that join near the left are probably equally good.",
    },
    "Rankers": {
        "profiles": "Darker is better. Rows whose shade changes are the items on which the clusters disagree.",
        "membership": "One colour means a ranker's cluster is clear; a mix means that it could be one of several.",
        "cluster_counts": (
            "This count includes small clusters that come and go, so it can exceed the number shown elsewhere."
        ),
        "ranker_tree": "Rankers who join near the left are usually in the same cluster.",
        "coclustering": "Dark blocks are groups of rankers who usually stay together.",
        "ranker_effects": "To the right, rankers with more of the covariate put the item higher than the others do.",
        "cluster_covariates": "Blue marks a cluster that clearly differs from the rankers as a whole.",
        "quality": "A low quality can be noise or, unless each ranker has its own scores, another opinion.",
    },
    "Check": {
        "check": (
            "The same rankers answer again, as the model says they would. With so many comparisons a few dots fall "
            "outside their bars by chance; only a cross marks misfit."
        )
    },
    "Parameters": {"parameters": "The narrower a curve, the better the data determine the parameter."},
    "Convergence": {
        "traces": (
            "The chains should overlap and show no trend, with R-hat at 1.01 or less. "
            "Where not all values fit, those with the highest R-hat of their kind are shown."
        )
    },
}

MEANINGS = {
    "alpha": "How closely rankers follow their consensus; higher is closer.",
    "kappa": "How closely rankers follow their consensus; higher is closer.",
    "phi": "How closely rankers follow the order of the relevant items; higher is closer.",
    "tau": "The cluster's weight: its share of the population.",
    "distance": "The total distance from the rankers to their consensus.",
    "mistake": "The probability that a stated preference is the wrong way round.",
    "n_clusters": "The number of clusters of rankers, small ones included.",
    "concentration": "How readily rankers form new clusters.",
    "n_tiers": "The number of groups of equally good items.",
    "item_concentration": "How readily items form new tiers.",
    "informative": "The share of rankers whose answers are not random.",
    "n_relevant": "The number of relevant items.",
    "mean_gamma": "The mean quality of the rankers.",
    "effect": "The effect of one standard deviation of a covariate.",
    "effect_sd": "The scale of the prior that the effects share.",
    "item_sd": "The spread of the items' scores that covariates do not explain.",
    "margin": "Two items tie if their scores, noise included, are nearer than this.",
    "answer_effect": "What one unit of an answer's covariate adds to the item's score.",
    "taste_sd": "How far a ranker's own score of an item lies from the average, in units of the noise.",
    "log_likelihood": "How well a draw explains the data; higher is better.",
}

TABLES = {
    "consensus": "The items, best first, with a 95% interval for each rank, and the chance of that rank or better.",
    "leaderboard": "Ratings on the Elo scale, with 95% intervals, and each item's number of games.",
    "history": "Each item's score over time, with a 95% band.",
    "relevance": "Each item's probability of being relevant. Cut at a row's fdr, so many of those kept are false.",
    "ranker_quality": "How well each list tells the relevant items from the rest. Higher is better.",
    "rankers": "Each ranker's most probable cluster and, where there is one, its quality. Higher is more reliable.",
    "personal_scores": "Each ranker's own score of each item, with a 95% interval. Join it to the survey by ranker.",
    "overall": "One order for all rankers, with a 95% interval for each rank.",
    "scores": "Each item's score, with a 95% interval. Higher is better.",
    "effects": "What one standard deviation of each item covariate adds to a score.",
    "answer_effects": "What one unit of each covariate of an answer, such as playing at home, adds to a score.",
    "ranker_effects": "What each covariate of the rankers adds to each item's score.",
    "cluster_covariates": "Who is in each cluster: each covariate's mean or share, beside that of all rankers.",
    "sorted_weights": "The clusters' shares of the rankers, largest first.",
    "directions": "The items at the two ends of each direction in which tastes differ.",
    "item_map": "Each item's place along those directions.",
    "parameters": "The model's parameters, with 95% intervals, and whether the chains agree on each.",
}
