"""Arrays that do not start on a multiple of eight bytes."""

import pickle

import numpy as np

import obsfilt as of

PLANT = of.Plant([[0.5, 1], [0, 0.9]], np.eye(2), Bw=np.eye(2, 4), Dw=np.eye(2, 4, 2), dt=1)


def packed(array):
    records = np.zeros(array.shape, dtype=[("flag", "i1"), ("value", "f8")])
    records["value"] = array
    return records["value"]


def test_a_field_of_packed_records_is_read_as_its_values():
    y, observer = np.random.default_rng(0).standard_normal((50, 2)), of.design(PLANT)
    assert np.array_equal(observer.run(packed(y)), observer.run(y))
    assert np.array_equal(
        of.kalman_filter(PLANT, packed(y)).estimate, of.kalman_filter(PLANT, y).estimate
    )
    solve = of.linalg.solve_discrete_lyapunov
    assert np.array_equal(solve(packed(PLANT.A), packed(np.eye(2))), solve(PLANT.A, np.eye(2)))


def test_a_model_unpickled_from_odd_offsets_is_aligned_again():
    varying = of.TimeVaryingPlant(PLANT.A, PLANT.C, steps=5)
    for model in (PLANT, varying):
        buffers = []
        message = pickle.dumps(model, protocol=5, buffer_callback=buffers.append)
        shifted = [memoryview(b"\0" + bytes(buffer))[1:] for buffer in buffers]
        copy = pickle.loads(message, buffers=shifted)
        assert copy.A.flags.aligned
        assert np.array_equal(copy.A, model.A)
