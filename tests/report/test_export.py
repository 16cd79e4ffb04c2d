import numpy as np
import pytest


def test_the_posterior_is_labelled(awkward):
    posterior = awkward.to_arviz()["posterior"]
    assert list(posterior.data_vars) == list(awkward.draws)
    assert posterior["effect"].dims == ("chain", "draw", "cluster", "covariate")
    assert posterior["covariate"].values.tolist() == awkward.data.items
    chosen = posterior["rho"].sel(chain=0, cluster=2, item=awkward.data.items[3])
    assert np.array_equal(chosen, awkward.draws["rho"][0, :, 1, 3])
    assert posterior.attrs["inference_library"] == "raysamplers"
    assert not np.shares_memory(posterior["rho"].values, awkward.draws["rho"])


def test_a_real_fit_keeps_its_draws_and_settings(mallows):
    posterior = mallows.to_arviz()["posterior"]
    assert dict(posterior.sizes) == {"chain": 2, "draw": 60, "cluster": 1, "item": 24}
    mean = posterior["rho"].mean(posterior.attrs["sample_dims"]).sel(cluster=1, item="Tom Brady")
    assert mean.item() == pytest.approx(mallows.consensus().filter(item="Tom Brady")["mean_rank"].item())
    assert (posterior.attrs["seed"], posterior.attrs["tuning_steps"]) == (1, 50)
