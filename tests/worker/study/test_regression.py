import numpy as np
import pytest

from ecgderive.study.regression import Regression, correlation, folds_of, mean_squared_error, moments_of

PATIENTS = ["a", "b", "a", "c", "d", "b"]


@pytest.fixture
def recordings():
    random = np.random.default_rng(0)
    inputs = random.normal(1, size=(len(PATIENTS), 4, 50))
    return inputs, random.normal(size=(len(PATIENTS), 2, 4)) @ inputs + random.normal(
        size=(len(PATIENTS), 2, 50)
    )


def regression(inputs, outputs, strengths=(0,), prior=None):
    moments = np.array([moments_of(*each) for each in zip(inputs, outputs, strict=True)])
    prior = np.zeros((2, 4)) if prior is None else prior
    return Regression(moments, folds_of(PATIENTS), prior, [np.full(4, float(each)) for each in strengths])


def pooled(inputs, outputs):
    return np.linalg.lstsq(np.hstack(inputs).T, np.hstack(outputs).T)[0].T


def test_the_fit_is_least_squares_on_the_pooled_samples(recordings):
    assert regression(*recordings).fit() == pytest.approx(pooled(*recordings))


def test_all_recordings_of_a_patient_are_left_out_together(recordings):
    inputs, outputs = recordings
    for patient, coefficients in zip(PATIENTS, regression(inputs, outputs).held_out(), strict=True):
        others = np.array(PATIENTS) != patient
        assert coefficients == pytest.approx(pooled(inputs[others], outputs[others]))


def test_a_patient_has_no_say_in_the_shrinkage_that_they_are_tested_with(recordings):
    inputs, _ = recordings
    truth = np.ones((2, 4))
    exact = truth @ inputs
    # Patient c agrees so well with the prior that, given a say, they would decide the choice.
    exact[3] = 0
    before = regression(inputs, exact, (0.1, 1e200))
    assert before.best_penalty() == 1
    assert before.held_out()[3] == pytest.approx(truth, abs=0.05)


def test_shrinkage_is_strong_where_the_prior_is_right_and_weak_where_it_is_wrong(recordings):
    inputs, _ = recordings
    truth = np.arange(8.0).reshape(2, 4)
    outputs = truth @ inputs + np.random.default_rng(1).normal(size=(len(PATIENTS), 2, 50))
    assert regression(inputs, outputs, (0.01, 100), prior=truth).best_penalty() == 1
    assert regression(inputs, outputs, (0.01, 100), prior=-truth).best_penalty() == 0


def test_errors_from_moments_equal_those_from_samples(recordings):
    inputs, outputs = recordings
    fitted = regression(inputs, outputs)
    derived = fitted.held_out() @ inputs
    assert mean_squared_error(fitted.moments, fitted.held_out()) == pytest.approx(
        ((derived - outputs) ** 2).mean(axis=2)
    )
    ccs = [np.corrcoef(a, b)[0, 1] for a, b in zip(derived[:, 1], outputs[:, 1], strict=True)]
    assert correlation(fitted.moments, fitted.held_out())[:, 1] == pytest.approx(ccs)
