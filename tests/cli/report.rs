//! report.html.

use std::process::Command;

use crate::exhibits::{HOSTILE, hostile};
use crate::harness::*;

#[test]
fn a_spec_with_no_exhibits_gets_a_report_in_order() {
    let stages = stage("kept", "clean", "raw", "steps = [{ keep = 'x > 0', why = 'no negatives' }]")
        + &stage("fit", "regress", "kept", "formula = 'y ~ x'\nvcov = 'iid'")
        + "[[expect]]\nlabel = 'Rows'\nvalue = '${fit.stats.n_obs}'\npublished = 9\ntolerance = 0\nknown_gap = 'a smaller file'";
    let project = Project::with_data(SMALL_PANEL, &stages);
    project.run(&["--strict"]);
    let html = project.read("results/study/report.html");
    let parts = [
        "<h2>Headline",
        "<h2>Scorecard",
        "a smaller file",
        "std_error",
        "no negatives",
        "regress, ran",
        "<h2>Stages",
    ];
    assert!(parts.map(|part| html.find(part).expect(part)).is_sorted());
    assert!(!["<script", "src=", "<link", "url(", "Synthetic data"].iter().any(|part| html.contains(part)));
    project.run(&[]);
    assert_contains(&project.read("results/study/report.html"), &["regress, cached"]);
}

#[test]
fn synthetic_results_are_labelled_in_the_report_and_in_exhibits() {
    let project = Project::extending("spain", "[params]\nfirms = 3000");
    project.run(&["dynamics", "var_estimates", "--out", "out"]);
    assert_contains(&project.read("out/report.html"), &["<strong>Synthetic data."]);
    for file in ["dynamics.svg", "var_estimates.tex", "var_estimates.md"] {
        assert_contains(&project.read(&format!("out/{file}")), &["synthetic data"]);
    }
}

/// Opens the report, with every stage unfolded, in a frame of this width, and says what the browser measured.
fn measure(project: &Project, width: u32) -> String {
    let page = project.read("out/report.html").replace('&', "&amp;").replace('"', "&quot;");
    project.write("frame.html",
        format!(
            "<iframe srcdoc=\"{page}\" style='width:{width}px;height:800px' onload=\"
            const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
            all('details').forEach(stage => stage.open = true);
            const spills = all('html, figure, .list > div > *').filter(box => box.scrollWidth > box.clientWidth + 1);
            const clipped = all('svg text').filter(text => {{
              const [inner, outer] = [text, text.closest('svg')].map(box => box.getBoundingClientRect());
              return inner.left < outer.left - 1 || inner.right > outer.right + 1;
            }});
            const dead = all('a').filter(link => !page.getElementById(link.getAttribute('href').slice(1)));
            document.body.textContent = 'problems: [' + [...spills, ...clipped, ...dead].map(box => box.textContent.slice(0, 40))
              + '] figures: ' + (all('figure svg').length > 0) + ' scripts: ' + page.scripts.length + ' ' + all('h3').map(h => h.textContent);
            \"></iframe>"
        ),
    );
    let browser = Command::new("chromium")
        .args(["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"])
        .args(["--disable-component-update", "--no-first-run", "--dump-dom"])
        .arg(format!("--user-data-dir={}", project.path("profile").display()))
        .arg(project.path("frame.html"))
        .output()
        .unwrap();
    String::from_utf8(browser.stdout).unwrap()
}

#[test]
#[ignore = "needs chromium"]
fn reports_fit_a_phone_and_a_desktop_with_chromium() {
    let studies = ["spain", "spain-1983", "arellano-bond"].map(|study| (Project::extending(study, ""), ""));
    for (project, heading) in studies.into_iter().chain([(hostile(), &HOSTILE[10..])]) {
        project.run(&["--out", "out"]);
        for width in [375, 1200] {
            assert_contains(&measure(&project, width), &["problems: [] figures: true scripts: 0", heading]);
        }
    }
}

#[test]
fn a_label_that_reruns_nothing_still_reaches_the_report() {
    let project = Project::with_data(
        SMALL_PANEL,
        &stage("kept", "clean", "raw", "steps = [{ keep = 'x > 0', why = 'losses' }]"),
    );
    (0..2).for_each(|_| drop(project.run(&[])));
    project.edit(SPEC, "losses", "deficits");
    assert!(project.ran(&[]).is_empty());
    assert_contains(&project.read("results/study/report.html"), &["deficits"]);
}
