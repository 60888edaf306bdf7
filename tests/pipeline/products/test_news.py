"""What is new with a run, and where the terminal and the web report put it."""

from support.operations import drop_last_toas, edit, invoke, small_release

from ptaflow.pipeline import report, run
from ptaflow.pipeline.accounts import Alert, Concern
from ptaflow.pipeline.products.news import remembered


def test_a_summary_opens_with_what_is_new_and_repeats_only_what_is_grave(tmp_path):
    release, store = small_release(tmp_path / "release", ["bt", "dd", "ell1"]), tmp_path / "store"

    def night():
        return invoke("run", release, "--out", store, "--direct", "--workers", 1).output

    edit(release / "bt.par", "EPHEM", "# EPHEM")
    assert "no EPHEM" in night()
    quiet = night()
    assert (quiet.startswith("Nothing is new"), "no EPHEM" in quiet) == (True, False)

    edit(release / "ell1.par", "EPHEM", "# EPHEM")
    edit(release / "dd.par", "PEPOCH", "WRONGKEY 1\nPEPOCH")
    drop_last_toas(release / "ell1.tim", 40)
    bad, page = night(), report(store, tmp_path / "page.html").read_text("utf-8")
    for text, end in ((bad, "χ²/dof"), (page, "Needs attention")):
        places = [text.index(words) for words in ("New since", "WRONGKEY", "has lost 40", "no EPHEM", end)]
        assert places == sorted(places)
    assert "bt.par" not in bad + page.partition("Needs attention")[0]
    assert "bt.par: no EPHEM" in page

    after = night()
    new, standing = after.split("Still standing")
    assert (new.strip(), "no EPHEM" in after) == ("Nothing is new since the run before.", False)
    assert ("WRONGKEY" in standing, "has lost 40" in standing) == (True, True)
    assert invoke("show", store).output.count("par: no EPHEM") == 2


def test_a_fit_that_did_not_converge_is_news_on_the_first_line(tmp_path):
    release, store = small_release(tmp_path / "release", ["bt"]), tmp_path / "store"
    run(release, store)
    (release / "ptaflow.toml").write_text('clock_dir = "clock"\n[fit]\nmax_iterations = 0\n')
    heading, first, *_ = invoke("run", release, "--out", store, "--direct").output.splitlines()
    assert (heading, "did not converge" in first) == ("New since the run before:", True)


def test_an_alert_is_new_again_only_if_it_was_seen_to_clear():
    glitch = [Concern("alert", "A glitch.", alert=Alert("J1@5", "glitch", ["J1"], "A glitch.", "", {}, "scan"))]
    first = remembered({}, glitch, {}, [])
    for failed, since in ((["J1"], 1), (["scan"], 1), (["J2"], 3), ([], 3)):
        assert remembered(remembered(first, [], {}, failed), glitch, {}, [])["since"] == {"scan J1@5": since}
