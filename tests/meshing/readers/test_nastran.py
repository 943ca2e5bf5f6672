"""The rules of Nastran's bulk data, each on a square of two layers."""

import pytest

from meshing import read
from tests.support import with_remarks

GRID = "GRID,1,,0.,0.\nGRID,2,,1.\nGRID,3,,1.,25.-2\nGRID,4,,,.25\nGRID,5,,1.D0,1.\nGRID,6,0,0.,.1+1\n"
QUADS = "CQUAD4,1,1,1,2,3,4\nCQUAD4,2,2,4,3,5,6\n"
PLIES = "PSHELL,1,8,1.\nPSHELL,2,8,1.\nMAT8,8,140.,10.,.3,5.\n"


def fixed(*lines, width=8):
    return "".join(f"{head:8}" + "".join(f"{field:>{width}}" for field in fields) + "\n" for head, *fields in lines)


def read_deck(folder, text, name="main.bdf", **included):
    for stem, content in included.items():
        (folder / f"{stem}.bdf").write_text(content)
    (folder / name).write_text(text)
    mesh, remarks = with_remarks(read, folder / name)
    return {phase: round(area, 9) for phase, area in mesh.phase_areas().items()}, remarks


@pytest.mark.parametrize(
    "elements",
    [
        "CQUAD4,1,,1,2,3,4\ncquad4, 2, , 4, 3, 5, 6 $ a comment, with a comma\n",
        "CQUAD4\t1\t1\t1\t2\t3\t4\n   \nCTRIA3\t2\t2\t4\t3\t5\nCTRIA6\t3\t2\t4\t5\t6\n",
        fixed(("CQUAD4*", 1, 1, 1, 2, "*A1"), ("*A1", 3, 4), ("CQUAD4*", 2, 2, 4, 3), ("*", 5, 6), width=16),
        "CQUAD8,1,1,1,2,3,4,,,+A\n+A,,,,,,,0.\nCQUAD8,2,2,4,3,5,6,,,,,,,,,0.\n",
        "CPLSTS4,1,1,1,2,3,4\nCPLSTS3,2,2,4,3,5\nCPLSTS6,3,2,4,5,6\nPPLANE,1,1\nPPLANE,2,1,1.\n",
        "CQUAD4,1,1,2,3,4,1\nCQUAD4,2,2,4,3,5,6\nPSHELL,1,1,1.\nMAT1,1,1.,,.3\nSPC1,1,12,1\nPARAM,POST,-1\n",
        "GRDSET,,0\nGRID,1,,0.,0.,0.\n" + QUADS,
    ],
)
def test_syntax(elements, tmp_path):
    assert read_deck(tmp_path, GRID + elements) == ({"1": 0.25, "2": 0.75}, "")


def test_bulk_data_that_ends_in_dat(tmp_path):
    text = f"SOL 101\nCEND\nTITLE = layers\nBEGIN BULK\n{GRID}{QUADS}ENDDATA\nCTETRA,9\n"
    assert read_deck(tmp_path, text, "model.dat") == ({"1": 0.25, "2": 0.75}, "")


@pytest.mark.parametrize(
    "elements, areas",
    [
        ("CQUAD4,1,1,1,2,3,4,-45.\nCQUAD4,2,2,3,5,6,4,-90.\n", {"1@-45": 0.25, "2": 0.75}),
        ("CQUAD4,1,1,1,2,3,4,30.\nCQUAD4,2,1,5,6,4,3,30.\n", {"1@30": 1}),
        # Seen from below, as its nodes run clockwise.
        ("CQUAD4,1,1,4,3,2,1,30.\nCQUAD4,2,2,3,5,6,4,0\n", {"1@-30": 0.25, "2@system0": 0.75}),
        ("CTRIA3,1,1,1,2,3\nCTRIA3,3,1,1,3,4\nCQUAD4,2,2,4,3,5,6\n", {"1": 0.125, "1@14": 0.125, "2": 0.75}),
        ("CTRIA3,1,1,1,2,3,30.\nCTRIA3,3,1,1,3,4,15.96376\nCQUAD4,2,1,3,5,6,4,-60.\n", {"1@30": 1}),
        ("CTRIA6,1,1,1,2,3,,,,45.\nCTRIA3,3,1,3,4,1,45.\nCQUAD4,2,2,4,3,5,6\n", {"1@45": 0.25, "2": 0.75}),
    ],
)
def test_an_anisotropic_material_follows_the_first_edge(elements, areas, tmp_path):
    found, remarks = read_deck(tmp_path, GRID + elements + PLIES)
    assert found == areas and "degrees from x" in remarks


@pytest.mark.parametrize(
    "cards, remark",
    [
        ("CQUAD4,1,1,1,2,3,4\nCPLSTN4,2,2,4,3,5,6\n", "CPLSTN4 (plane strain), CQUAD4 (plane stress)"),
        (QUADS + "PSHELL,1,1,1.,-1\n", "CQUAD4 (plane strain)"),
        ("CPLSTS4,1,1,1,2,3,4\nCPLSTS4,2,2,4,3,5,6\nPPLANE,1,1,2.\nPPLANE,2,1\n", "thicknesses [1.0, 2.0]"),
        (QUADS + ",,,1.,2.,1.,1.\n", "thicknesses at the corners"),
        ("CQUAD4,1,1,1,2,3,4,,.5\nCQUAD4,2,2,4,3,5,6\n", "offsets"),
        (QUADS + "PSHELL,1,,1.,1\n", "blank MID1"),
        (QUADS + "RBE2,7,1,12,2\nMATCID,1\nSETREE,1\n", "RBE2, MATCID, SETREE"),
    ],
)
def test_what_is_not_read_is_named(cards, remark, tmp_path):
    areas, remarks = read_deck(tmp_path, GRID + cards)
    assert areas == {"1": 0.25, "2": 0.75} and remark in remarks


@pytest.mark.parametrize(
    "main, included, remark",
    [
        ("SOL 101\nCEND\nINCLUDE 'a.bdf'\n", f"BEGIN BULK\n{GRID}{QUADS}ENDDATA\n", ""),
        (f"BEGIN BULK\n{GRID}include 'a\n     .bdf'\n", f"{QUADS}ENDDATA", ""),
        (f"{GRID}INCLUDE a.bdf $ the elements\n", f"SOL 101\nCEND\nBEGIN BULK\n{QUADS}ENDDATA\n", "SOL 101"),
        (f"BEGIN BULK\nINCLUDE 'a.bdf'\n{QUADS}ENDDATA\n", f"{GRID}ENDDATA\n", "where Nastran would stop"),
        (f"INCLUDE 'gone.v2001'\nBEGIN BULK\n{GRID}{QUADS}ENDDATA\nINCLUDE 'b.bdf'\n", "", "gone.v2001"),
    ],
)
def test_includes(main, included, remark, tmp_path):
    areas, remarks = read_deck(tmp_path, main, a=included)
    assert areas == {"1": 0.25, "2": 0.75}
    assert remark in remarks and bool(remark) == bool(remarks)


@pytest.mark.parametrize(
    "text, message",
    [
        ("GRDSET,,5\n" + GRID + QUADS, "node 1 is given in a local coordinate system"),
        (GRID + "GRID,2,,2.\n" + QUADS, "node 2 is given twice"),
        (GRID + "CQUAD4,1,1,1,2,3,4\n=,*1,=,*1\n", "replication"),
        (GRID + "CQUAD4,1,1,1,2,3,4\nCQUAD4,*1,=,4,3,5,6\n", "replication"),
        (GRID + "CQUAD4,1,1,1,2,3,4,,,+A\nCQUAD4,2,2,4,3,5,6\n+A,,,2.\n", "continuation line that does not follow"),
        (f"BEGIN BULK\n{GRID}BEGIN SUPER=1\n{QUADS}ENDDATA\n", "BEGIN SUPER=1 is not supported"),
        (GRID + "CQUADX4,1,1,1,2,3,4\n", "holds CQUADX4, which cannot be read"),
        (GRID.replace("1.D0", "1.O") + QUADS, "data field 3 of a GRID holds '1.O'"),
    ],
)
def test_rare_syntax_is_refused_by_name(text, message, tmp_path):
    with pytest.raises(ValueError, match=message) as caught:
        read_deck(tmp_path, text)
    assert "damaged" not in str(caught.value)
