"""A pandas object that is labelled with a model's names is read by name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import obsfilt as of

NAMES = {"x": ["p", "q", "r"], "y": ["a", "b", "c"], "u": ["e", "f", "g"]}
RNG = np.random.default_rng(0)
MATRICES = {
    "A": np.diag([-0.2, -0.5, -0.7]),
    "C": RNG.standard_normal((3, 3)),
    "Bu": RNG.standard_normal((3, 3)),
    "Bw": np.eye(3, 6),
    "Dw": np.eye(3, 6, 3),
}
Y, U = RNG.standard_normal((2, 8, 3))
X0 = np.array([1.0, 2.0, 3.0])


def named_plant(dt=1):
    return of.Plant(**MATRICES, dt=dt, names=NAMES)


def shuffled(values, labels):
    """In a cycle, which is not its own inverse."""
    order = [*labels[1:], labels[0]]
    if values.ndim == 1:
        return pd.Series(values, index=labels)[order]
    return pd.DataFrame(values, columns=labels)[order]


def study(u, x0):
    deaf = of.Observer(0.5, np.ones(3), np.ones(3), dt=1, Bu=np.zeros(3))
    return of.monte_carlo(named_plant(), deaf, trials=3, steps=8, u=u, x0=x0, seed=0).mean


def batch_observer():
    return of.design(of.PlantBatch.from_plants([named_plant()]))[0]


CALLS = {
    "run": lambda y, u, x0: of.design(named_plant()).run(y, u),
    "records": lambda y, u, x0: of.design(named_plant()).run([y, y], [u, u]),
    "of a batch": lambda y, u, x0: batch_observer().run(y, u),
    "kalman_filter": lambda y, u, x0: of.kalman_filter(named_plant(), y, u, x0=x0, P0=1).estimate,
    "simulate": lambda y, u, x0: of.simulate(named_plant(), 8, u=u, x0=x0, seed=0).y,
    "monte_carlo": lambda y, u, x0: study(u, x0),
    "sampled": lambda y, u, x0: of.sampled_data_observer(named_plant(0), 1).run(
        y, u, offsets=[0, 0.5]
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_names_in_another_order_are_reordered(call):
    y, u, x0 = shuffled(Y, NAMES["y"]), shuffled(U, NAMES["u"]), shuffled(X0, NAMES["x"])
    assert_array_equal(call(y, u, x0), call(Y, U, X0))
    assert list(y) == ["b", "c", "a"]


def test_a_stream_reads_each_sample_by_name():
    observer = of.design(named_plant())
    labelled, plain = observer.stream(), observer.stream()
    y, u = shuffled(Y, NAMES["y"]), shuffled(U, NAMES["u"])
    for k in range(len(Y)):
        assert_array_equal(labelled.step(y.iloc[k], u.iloc[[k]]), plain.step(Y[k], U[k]))


def test_a_constant_unknown_input_is_read_by_name():
    plant = of.Plant(0.5, 1, dt=1, Bd=[[1, 10]], names={"d": ["leak", "load"]})
    assert of.simulate(plant, 2, d=pd.Series({"load": 1, "leak": 2})).x[1, 0] == 12


@pytest.mark.parametrize("labels", [[0, 1, 2], ["i", "j", "k"], ["a", "j", "c"]])
def test_other_labels_are_read_by_position(labels):
    observer = of.design(named_plant())
    assert_array_equal(observer.run(pd.DataFrame(Y, columns=labels), U), observer.run(Y, U))


@pytest.mark.parametrize("labels", [["b", "c", "time"], ["b", "b", "c"]])
def test_a_name_out_of_place_among_other_labels_is_refused(labels):
    with pytest.raises(of.InputError, match="label 'b' where the model has 'a'"):
        of.design(named_plant()).run(pd.DataFrame(Y, columns=labels), U)


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_a_sampled_data_observer_keeps_its_names_in_a_file(tmp_path, suffix):
    path = tmp_path / f"observer.{suffix}"
    of.save(of.sampled_data_observer(named_plant(0), 1), path)
    assert of.load(path).names == {"y": ("a", "b", "c"), "u": ("e", "f", "g"), "z": ("p", "q", "r")}


@pytest.mark.parametrize("form", [" {}", "{} ", "{} (mm)", "{}_[V]", ' "{}"', "# {}", "\ufeff{}"])
@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_labels_are_matched_as_on_the_command_line(form, case):
    y = shuffled(Y, [form.format(case(name)) for name in NAMES["y"]])
    observer = of.design(named_plant())
    assert_array_equal(observer.run(y, U), observer.run(Y, U))
    assert_array_equal(observer.run([Y, y], U), observer.run([Y, Y], U))


def test_names_that_differ_only_by_case_stay_apart():
    observer = of.design(of.Plant(**MATRICES, dt=1, names={"y": ["t", "T", "p"]}))
    assert_array_equal(observer.run(shuffled(Y, [" t", " T", " P"]), U), observer.run(Y, U))


@pytest.mark.parametrize("labels", [[" B", "A", "other"], ["b.", "a.", "c."]])
def test_a_label_that_resembles_the_name_of_another_place_is_refused(labels):
    with pytest.raises(of.InputError, match="where the model has 'a'"):
        of.design(named_plant()).run(pd.DataFrame(Y, columns=labels), U)
