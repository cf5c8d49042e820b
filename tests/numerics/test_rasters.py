"""The pixels of a map, beside a search through all the cells."""

import numpy as np
import pytest

from stochopt.numerics.rasters import raster_of


def pixel_centres(raster):
    left, right, bottom, top = raster.extent
    rows, columns = raster.pixels.shape
    x = left + (np.arange(columns) + 0.5) * (right - left) / columns
    y = top - (np.arange(rows) + 0.5) * (top - bottom) / rows
    return x + 1j * y[:, None]


def test_a_grid_in_any_order_gets_a_pixel_for_each_cell_with_north_up():
    x, y = np.array([(30, 5), (10, 7), (10, 5), (20, 7), (20, 5)], dtype=float).T  # (30, 7) is inactive
    raster = raster_of(x, y)
    np.testing.assert_array_equal(raster.image(np.arange(5.0)), [[1, 3, np.nan], [2, 4, 0]])
    assert raster.extent == (5, 35, 4, 8) and raster.aspect == 7.5


def test_cells_in_one_place_are_averaged():
    x, y = np.array([(0, 0), (1, 0), (0, 1), (1, 1), (1, 1)], dtype=float).T
    assert raster_of(x, y).image(np.array([1.0, 2, 3, 4, 8])).tolist() == [[3, 6], [1, 2]]


def test_the_columns_of_an_uneven_grid_keep_their_widths():
    x, y = (each.ravel() for each in np.meshgrid([0.0, 1, 2, 10], [0.0, 1]))
    row = raster_of(x, y).image(x)[0]
    assert [np.mean(row == line) for line in (0, 1, 2, 10)] == pytest.approx(np.array([1, 1, 4.5, 8]) / 14.5, abs=0.005)


def test_scattered_cells_cover_their_own_area_and_no_more():
    x, y = np.random.default_rng(1).uniform(0, 1, (2, 500))
    x, y = (each[(x < 0.5) | (y < 0.5)] for each in (x, y))  # the shape of an L
    raster = raster_of(x, y)
    here, image = pixel_centres(raster)[::4, ::4], raster.image(x)[::4, ::4]
    nearest = np.abs(here[..., None] - (x + 1j * y)).argmin(axis=-1)
    assert np.nanmean(np.abs(image - x[nearest])) < 0.003  # the cells are 0.045 apart
    assert np.isnan(image[(here.real > 0.75) & (here.imag > 0.75)]).all()
    assert np.isnan(image[(here.real < 0.45) | (here.imag < 0.45)]).mean() < 0.01
