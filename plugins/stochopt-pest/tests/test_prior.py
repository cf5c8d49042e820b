"""An ensemble's prior, from files that pyemu wrote."""

import tracemalloc

import numpy as np
import pytest
from cases import edit, python
from linear_case import FREE, IS_LOG, NAMES, START, write_large_case, write_linear_case
from stochopt_pest.covariances import read_covariance
from stochopt_pest.text import Place

import stochopt as so

UNITS = np.where(IS_LOG, np.log(10), 1.0)
MEAN = np.where(IS_LOG, np.log(START), START)
# In PEST's units. b and d are independent of the others.
COVARIANCE = np.array([[0.04, 0, -0.03, 0], [0, 4.0, 0, 0], [-0.03, 0, 0.09, 0], [0, 0, 0, 0.25]])
DRAWS = np.array([[5.0, 0.0, 0.5, 4.0], [20.0, 3.0, 2.0, 6.5], [8.0, -1.0, 3.0, 5.5]])


@pytest.fixture
def pst(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_linear_case(tmp_path)


def setup_of(pst, options=""):
    edit(pst, "", f"{options}\n")
    return so.Case.read(pst).ensemble_setup()


def moments(setup):
    """The mean, and the covariance in PEST's units."""
    mean, covariance = np.zeros(4), np.zeros((4, 4))
    for names, field in setup.priors.items():
        places = [FREE.index(name) for name in names]
        mean[places] = field.mean
        covariance[np.ix_(places, places)] = np.diag(field.std**2) if field.covariance is None else field.covariance
    return mean, covariance / np.outer(UNITS, UNITS)


@pytest.mark.parametrize(("option", "deviations"), [("", [1, 20, 2, 10]), ("++par_sigma_range(8)", [0.5, 10, 1, 5])])
def test_the_bounds_give_the_prior(pst, option, deviations):
    setup = setup_of(pst, option)
    mean, covariance = moments(setup)
    assert mean == pytest.approx(MEAN)
    assert covariance == pytest.approx(np.diag(deviations) ** 2)
    assert setup.weights_state_the_noise
    assert setup.groups == {"a": "one", "b": "one", "c": "two", "d": "two"}


def test_a_table_gives_means_and_standard_deviations(pst):
    text = pst.read_text()
    edit(pst, text[text.index("* parameter data") : text.index("* observation")], "* parameter data external\np.csv\n")
    pst.with_name("p.csv").write_text(
        "parnme,partrans,parval1,parlbnd,parubnd,standard_deviation,mean\na,log,10,0.1,1000,0.3,100\n"
        "b,none,2,-38,42,nan,\nc,log,1,1e-4,1e4,0,\nd,none,5,-15,25,1.5,6\ntwin,fixed,1,0,1\nstill,none,1,1,1\n"
    )
    mean, covariance = moments(setup_of(pst))
    assert mean == pytest.approx([np.log(100), 2, 0, 6])
    assert covariance == pytest.approx(np.diag([0.3, 20, 2, 1.5]) ** 2)


@pytest.mark.parametrize(
    ("option", "file", "writer", "keywords"),
    [
        ("parcov", "p.cov", "to_ascii", {"icode": 1}),
        ("parcov_filename", "p.mat", "to_ascii", {"icode": 2}),
        ("parameter_covariance", "p.jco", "to_binary", {}),
        ("parcov", "p.jcb", "to_coo", {}),
        ("parcov", "p.bin", "to_dense", {}),
        ("parcov", "p.unc", "to_uncfile", {"covmat_file": "q.mat"}),
    ],
)
def test_a_covariance_in_any_format_is_kept_in_blocks(pyemu, pst, option, file, writer, keywords):
    whole = np.eye(5)
    whole[:4, :4] = COVARIANCE
    whole[4, 1] = whole[1, 4] = 0.5  # with a fixed parameter, which is passed over
    getattr(pyemu.Cov(whole[::-1, ::-1].copy(), names=[*FREE, "still"][::-1]), writer)(file, **keywords)
    setup = setup_of(pst, f"++{option}({file.upper()})")
    assert sorted(map(sorted, setup.priors)) == [["a", "c"], ["b", "d"]]
    mean, covariance = moments(setup)
    assert mean == pytest.approx(MEAN)
    assert covariance == pytest.approx(COVARIANCE)


@pytest.mark.parametrize(
    ("file", "writer", "keywords"),
    [("p.cov", "to_ascii", {"icode": -1}), ("p.unc", "to_uncfile", {"covmat_file": None})],
)
def test_a_diagonal_covariance(pyemu, pst, file, writer, keywords):
    variances = np.diag(COVARIANCE)
    getattr(pyemu.Cov(variances[:, None].copy(), names=FREE, isdiagonal=True), writer)(file, **keywords)
    assert moments(setup_of(pst, f"++parcov({file})"))[1] == pytest.approx(np.diag(variances))


@pytest.mark.parametrize("naming", ["first_parameter A\nlast_parameter b", "parameter_list_file names.txt"])
def test_an_uncertainty_file_with_multipliers(pst, naming):
    pst.with_name("names.txt").write_text("A\nb\n")
    pst.with_name("m.mat").write_text("2 2 1\n1.0D0\n0.5 0.5\n2.0\n* row and column names\nx\ny\n")
    pst.with_name("p.unc").write_text(
        "# a comment\nSTART STANDARD_DEVIATION\nstd_multiplier 3\nC 0.1\nd 2\nEND STANDARD_DEVIATION\n"
        f"START COVARIANCE_MATRIX\nfile 'm.mat'\nvariance_multiplier 4\n{naming}\nEND COVARIANCE_MATRIX\n"
    )
    expected = [[4, 2, 0, 0], [2, 8, 0, 0], [0, 0, 0.09, 0], [0, 0, 0, 36]]
    assert moments(setup_of(pst, "++parcov(p.unc)"))[1] == pytest.approx(np.array(expected))


def test_blocks_are_found_through_long_chains(pyemu, tmp_path):
    order = np.random.default_rng(1).permutation(60)
    matrix = 3 * np.eye(60)
    chains = np.split(order, [25, 59])
    for chain in chains:
        matrix[chain[1:], chain[:-1]] = matrix[chain[:-1], chain[1:]] = 1
    names = [f"p{i}" for i in range(60)]
    pyemu.Cov(matrix, names=names).to_coo(str(tmp_path / "p.jcb"))
    found = read_covariance(tmp_path, "p.jcb", Place("", 1), names)
    assert found.variances == {f"p{order[59]}": 3}
    assert {frozenset(block.names) for block in found.blocks} == {frozenset(f"p{i}" for i in c) for c in chains[:2]}
    for block in found.blocks:
        places = list(map(names.index, block.names))
        assert (block.matrix == matrix[np.ix_(places, places)]).all()


def test_a_large_diagonal_covariance_is_never_square(tmp_path):
    names = [f"p{i}" for i in range(5000)]
    (tmp_path / "p.cov").write_text("5000 5000 -1\n" + "2.0\n" * 5000 + "* row and column names\n" + "\n".join(names))
    tracemalloc.start()
    try:
        assert read_covariance(tmp_path, "p.cov", Place("", 1), names) == (dict.fromkeys(names, 2.0), [])
        assert tracemalloc.get_traced_memory()[1] < 5000**2 / 2  # half a byte for each entry
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("layout", ["csv", "transposed", "to_binary", "to_coo", "to_dense"])
def test_draws_in_any_format_come_before_a_covariance(pyemu, pst, layout):
    draws = np.vstack([DRAWS[:1], START, DRAWS[1:]])
    table = np.column_stack([draws, np.full(4, 77.0), np.full(4, 0.25)])[:, ::-1]
    matrix = pyemu.Matrix(table.copy(), row_names=["0", "base", "1", "2"], col_names=NAMES[::-1])
    frame = matrix.to_dataframe().rename(columns=str.upper, index=str.upper)
    if layout == "csv":
        frame.to_csv("prior")
    elif layout == "transposed":
        frame.T.to_csv("prior")
    else:
        getattr(matrix, layout)("prior")
    ((names, field),) = setup_of(pst, "++ies_parameter_ensemble(prior) parcov(absent.cov)").priors.items()
    assert list(names) == FREE
    assert np.where(IS_LOG, np.exp(field.draws), field.draws) == pytest.approx(DRAWS)


DIAGONAL = "4 4 -1\n1 1 1 1\n* row and column names\na\nb\nc\nd\n"
TABLE = "real_name,a,b,c,d\n0,1,2,3,4\n1,2,3,4,5\n"


@pytest.mark.parametrize(
    ("option", "content", "words"),
    [
        ("par_sigma_range(0)", "", "par_sigma_range must be a number above zero"),
        ("parcov(absent)", "", r"case.pst, line \d+: the covariance file absent does not exist"),
        ("parcov(absent.unc)", "", r"case.pst, line \d+: the uncertainty file absent.unc does not exist"),
        ("parcov(f)", "hello", "f, line 1: a matrix file opens with"),
        ("parcov(f)", DIAGONAL.replace("\nd\n", "\ne\n"), "lacks the adjustable parameters d"),
        ("parcov(f)", DIAGONAL.replace("\nd\n", "\nA\n"), "names 'a' more than once"),
        ("parcov(f)", DIAGONAL.replace("\nd\n", "\n"), "has 3 names"),
        ("parcov(f)", DIAGONAL.replace("1 1 1 1", "1 1 1"), "has 3 numbers"),
        ("parcov(f)", DIAGONAL.replace("1 1 1 1", "1 -1 0 1"), "no variance above zero to b, c"),
        ("parcov(f)", DIAGONAL.replace("1 1 1 1", "1 nan 1 1"), "f, line 2: 'nan' is not a finite number"),
        ("parcov(f)", "4 4 1\n1 2 0 0 2 1 0 0 0 0 1 0 0 0 0 1\n*\na\nb\nc\nd", "prior of a, b.*not positive"),
        ("parcov(f)", "\x04\0\0\0\x04\0\0\0\x7f\x7f\x7f\x7f", "ends too soon"),
        ("parcov(f.unc)", "START STANDARD_DEVIATION\na 1\n", "line 1: this block has no END"),
        ("parcov(f.unc)", "START STANDARD_DEVIATION\na -1\nEND", "line 2: a must be a number of 0 or more"),
        ("parcov(f.unc)", "START PEST_CONTROL_FILE\nEND", "line 1: expected START STANDARD_DEVIATION"),
        ("ies_par_en(absent)", "", "the ensemble file absent does not exist"),
        ("ies_par_en(f)", "", "no column for the adjustable parameters a, b, c, d"),
        ("ies_par_en(f)", TABLE.replace(",c,", ",e,"), "no column for the adjustable parameters c"),
        ("ies_par_en(f)", TABLE.replace("\n1,", "\nbase,"), "at least 2 realisations beside 'base'.*has 1"),
        ("ies_par_en(f)", TABLE.replace("0,1,", "0,0,"), "log parameter 'a' the value 0"),
        ("ies_par_en(f)", TABLE.replace(",5", ","), "f, line 3: '' is not a finite number"),
        ("ies_par_en(f)", TABLE.replace(",5", ""), "f, line 3: there are 4 cells for 5 columns"),
        ("ies_par_en(f)", "r,a,b,c,d,still\n0,1,2,3,4,.25\n1,2,3,4,5,.3", "fixed parameter 'still' other values"),
    ],
)
def test_a_bad_prior_stops_only_an_ensemble(pst, option, content, words):
    for name in ("f", "f.unc"):
        pst.with_name(name).write_bytes(content.encode())
    edit(pst, "", f"++{option}\n")
    case = so.Case.read(pst)
    with pytest.raises(so.InvalidValue, match=words):
        case.run(method="ensemble", budget=20, path=None)
    assert case.run(budget=1).nfev == 1


def test_the_note_names_the_prior_and_all_that_an_ensemble_sets_aside(pst):
    assert len(so.Case.read(pst).notes) == 1
    tuning = " ".join(f"glm_option_{number}(1)" for number in range(30))  # more than the first note lists
    edit(pst, "", f"++{tuning} parcov(p.cov) ies_obs_en(o.csv) ies_localizer(l.mat) ies_num_reals(50)\n")
    on_tuning, on_ensembles = so.Case.read(pst).notes
    assert "parcov" not in on_tuning
    assert all(word in on_ensembles for word in ("in p.cov", "++ies_obs_en", "++ies_localizer", "++ies_num_reals"))


def test_a_large_case_leaves_the_files_of_its_prior_behind(tmp_path):
    pst = write_large_case(tmp_path)
    pst.with_name("p.unc").write_text("START COVARIANCE_MATRIX\nfile q.mat\nEND COVARIANCE_MATRIX\n")
    for name in ("q.mat", "grid.dat"):
        pst.with_name(name).write_text("1")
    edit(pst, "", "++parcov(p.unc)\n")
    check = python("import glob; assert glob.glob('*.dat') and not glob.glob('*.unc') + glob.glob('*.mat')")
    edit(pst, "* model input\n", f"{check}\n* model input\n")
    case = so.Case.read(pst)
    assert case.simulator(case.settings["x0"])["seen"] == [0, 0]
