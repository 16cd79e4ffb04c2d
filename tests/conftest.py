import os
import signal
import subprocess
from collections import Counter
from datetime import date
from pathlib import Path

import pytest

from scripts.patience import PATIENT_RAY

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which are not part of the repository."""
    folder = os.environ.get("RAYSAMPLERS_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set RAYSAMPLERS_DATA to the folder of public data sets (docs/reproductions.md)")
    return Path(folder)


@pytest.fixture(scope="session")
def examples():
    return ROOT / "examples"


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory):
    """Keeps tests out of the user's cache, and off any cluster that the user has set."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAYSAMPLERS_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("RAY_ADDRESS", raising=False)
        patch.setenv("RAY_worker_niceness", "0")  # or actors starve beside the other test process
        for name, value in PATIENT_RAY.items():
            patch.setenv(name, value)
        yield


@pytest.fixture(scope="module")
def ray_session():
    """A private Ray instance, standing in for a session that the user started. `backend="auto"` finds it."""
    import actors
    from tests.engine.jobs import wait_for_ray

    with actors.private_instance(cpus=4), pytest.MonkeyPatch.context() as patch:
        wait_for_ray(patch)
        yield


# The quick selection leaves out whatever starts Ray, a browser or an installer, or needs the public data.
_SLOW_FIXTURES = {"public_data", "ray_session"}
_SLOW_FILES = {
    "test_browser",
    "test_docs",
    "test_elastic",
    "test_nodes",
    "test_private_instance",
    "test_ray",
    "test_wheel",
}
_QUICK_STEP = 7
TURNS = 3 * _QUICK_STEP  # after so many, the samples repeat
# Of a grid with this many cases or more, the usual run takes a third, or of a large one a seventh.
# The promises to users are always run whole.
_GRID, _LARGE_GRID, _GOLDEN = 4, 21, 0.6180339887
_WHOLE_FILES = {"test_docs", "test_families", "test_surface", "test_upgrades"}
# These files test kernels that few other tests compile. The usual run takes a third of the files.
_DEAR_FILES = [
    "thurstone/test_process",
    "wand/test_summed",
    "angle/test_mixtures",
    "mallows/test_coarse",
    "thurstone/test_annealed_blocks",
    "mallows/test_transfers",
    "thurstone/test_clusters",
    "mallows/test_summed",
    "mallows/test_strong_data",
    "tempering/test_evidence",
    "angle/test_routes",
    "partition_mallows/test_likelihood",
    "thurstone/test_drift",
    "tests/test_relevance",
    "angle/test_strong_data",
]
# These take half a minute or more each, and others cover the same code. The usual run takes each in one turn.
_LONG_TESTS = [
    "test_a_cut_link_changes_no_draw",
    "test_a_killed_actor_changes_no_draw",
    "test_a_killed_leaf_and_a_killed_root_are_replaced",
    "test_a_ladder_with_default_priors_is_right_on_strong_data",
    "test_a_node_that_gives_up_starting_is_started_again",
    "test_a_recipe_takes_a_real_file_to_a_workbook",
    "test_a_run_lengthens_itself_alike_on_ray",
    "test_a_summed_mixture_agrees_with_gibbs_sampling",
    "test_apa",
    "test_draws_are_the_same_on_ray_and_after_a_resume[thurstone-mixture]",
    "test_experts_who_form_rival_groups_converge",
    "test_nodes_come_and_go_and_the_head_dies[sharded]",
    "test_nodes_come_and_go_and_the_head_dies[tempered]",
    "test_opposite_clusters_keep_their_weights",
    "test_planted_clusters_and_tiers_are_found",
    "test_ray_job_submit",
    "test_rays_notice_of_a_dead_worker_goes_to_standard_error",
    "test_retries_are_bounded",
    "test_right_models_are_seldom_flagged",
    "test_separate_modes_get_their_masses[labels drawn]",
    "test_separate_modes_get_their_masses[labels summed out]",
    "test_sushi_with_six_clusters_is_searched_and_sampled_in_a_good_mode",
    "test_the_evidence_is_the_mean_likelihood_under_the_prior[thurstone]",
    "test_the_evidence_is_the_mean_likelihood_under_the_prior[thurstone-mixture]",
    "test_the_evidence_of_tasks_matches_enumeration",
    "test_two_experts_part_from_the_rest_and_come_back_in_plain_chains",
    "test_two_like_leagues_pass_each_other[2]",
    "test_weights_move_the_groups_shares[Thurstone(mixture=True)]",
    "test_a_summed_mixture_matches_the_sum_over_partitions[strong]",
    "test_a_variational_mixture_whose_clusters_coincide_is_not_converged[two camps]",
    "test_seven_items_agree_with_the_graph",
    "test_updates_equal_a_fresh_fit_on_real_data[beach-57-1]",
]
# Files start largest first. These have few tests but take long, so they count as this large.
_LONG_FILES, _AS_LARGE = {"test_elastic", "test_nodes", "test_private_instance", "test_ray"}, 20


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Run a sample of the tests that need no Ray.")
    parser.addoption("--sampled", action="store_true", help="Run a third of each large grid of cases.")
    parser.addoption("--turn", type=int, help="Which sample to take. By default the commit decides.")


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        config.option.turn = config.workerinput["turn"]
    elif config.option.turn is None:
        config.option.turn = turn_of(ROOT)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    """xdist's workers must all collect the same cases, even if a commit is made while they start."""
    node.workerinput["turn"] = node.config.option.turn


def turn_of(folder):
    """From the commit's hash, which a shallow clone has too. Without git, from the date."""
    try:
        commit = subprocess.run(["git", "rev-parse", "HEAD"], cwd=folder, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return date.today().toordinal() % TURNS
    return int(commit.stdout, 16) % TURNS


def pytest_terminal_summary(terminalreporter, config):
    if config.option.quick or config.option.sampled:
        command = f"scripts/test{' --quick' * config.option.quick} --turn {config.option.turn}"
        terminalreporter.write_line(f"This run took a sample of the cases. To take the same again: {command}")


def pytest_collection_modifyitems(config, items):
    """Of a test with many cases, `--quick` keeps every seventh, and `--sampled` a third. The turn says which."""
    sizes, files = Counter(map(_test_of, items)), Counter(item.path for item in items)
    cases, kept, dropped, turn = Counter(), [], [], config.option.turn
    for item in items:
        test, left_out = _test_of(item), False
        dear = (file := f"{item.path.parent.name}/{item.path.stem}") in _DEAR_FILES
        if config.getoption("quick"):
            slow = item.path.stem in _SLOW_FILES or _SLOW_FIXTURES & set(item.fixturenames)
            left_out = slow or (cases[test] - turn) % min(sizes[test], _QUICK_STEP)
        elif config.getoption("sampled") and (long := {item.name, item.originalname} & set(_LONG_TESTS)):
            left_out = (_LONG_TESTS.index(long.pop()) - turn) % TURNS
        elif config.getoption("sampled") and dear and (_DEAR_FILES.index(file) - turn) % 3:
            left_out = True
        elif config.getoption("sampled") and sizes[test] >= _GRID and item.path.stem not in _WHOLE_FILES:
            # Golden-ratio steps cannot keep time with an axis of the grid.
            parts = 3 if sizes[test] < _LARGE_GRID else _QUICK_STEP
            own = int(cases[test] * _GOLDEN % 1 * parts)
            left_out = (
                item.path.parent.name not in ("data", "cli") and own != (turn // 3 if dear else turn) % parts
            )
        (dropped if left_out else kept).append(item)
        cases[test] += 1
    config.hook.pytest_deselected(items=dropped)
    items[:] = sorted(
        kept, key=lambda item: -(_AS_LARGE if item.path.stem in _LONG_FILES else files[item.path])
    )


def _test_of(item):
    return item.nodeid.split("[")[0]
