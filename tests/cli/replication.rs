//! Locks, packages and restricted data.

use crate::exhibits::PUBLIC;
use crate::harness::*;

const ACCOUNTS: &str =
    "firm,year,x,y\nacme,1,1,7654321\nacme,2,2,3\nbolt,1,3,5\nbolt,2,4,4\ncoil,1,5,9\ncoil,2,7,1\n";

fn study(source: &str) -> Project {
    let stages = [
        format!("{source}[params]\npower = 1\n"),
        stage("firms", "clean", "raw", "steps = [{ derive = { z = 'x ^ ${power}' } }]\nexport = true"),
        stage("fit", "regress", "firms", "formula = 'y ~ z'\nvcov = 'iid'"),
        stage("each", "summarize", "firms", "variables = 'y'\nby = 'firm'"),
        stage("listing", "table", "each", ""),
        stage("rows", "figure", "firms", "x = 'year'\ny = 'y'\ngroup = 'firm'"),
        "[stage.main]\nkind = 'table'\nregressions = ['fit']\n".to_owned(),
    ];
    Project::with_data(ACCOUNTS, &stages.concat())
}

/// Packages a study, and unpacks it in an empty folder. Also gives all of its names and text.
fn unpacked(project: &Project, arguments: &[&str]) -> (Project, String) {
    project.pipeline(&[&["package", SPEC, "-o", "package.zip"], arguments].concat()).succeeds();
    let mut archive =
        zip::ZipArchive::new(std::fs::File::open(project.path("package.zip")).unwrap()).unwrap();
    let copy = Project::new("");
    std::fs::remove_file(copy.path(SPEC)).unwrap();
    archive.extract(copy.path("")).unwrap();
    let text =
        |name: &str| format!("{name}\n{}", String::from_utf8_lossy(&std::fs::read(copy.path(name)).unwrap()));
    let all = archive.file_names().map(|name| text(&name.unwrap())).collect();
    (copy, all)
}

#[test]
fn verify_tells_identical_from_close_from_different() {
    let project = study("");
    project.pipeline(&["verify", SPEC]).fails(1, &["pipeline lock"]);
    project.pipeline(&["lock", SPEC]).succeeds();
    let verify =
        |power: &str| project.pipeline(&["verify", SPEC, "--json", "--set", &format!("power={power}")]);
    assert_eq!(verify("1").succeeds().stages("identical").len(), 7);
    assert_eq!(verify("1.000000000001").succeeds().field("fit", "status"), "within tolerance");
    let changed = verify("2").fails(1, &["the first stage to diverge is `firms`"]);
    assert_eq!([changed.field("raw", "status"), changed.field("fit", "status")], ["identical", "different"]);
    project.edit("data.csv", "7654321", "7654322");
    verify("1").fails(1, &["the first stage to diverge is `raw`", "data.csv"]);
}

#[test]
fn rounding_in_the_last_bits_does_not_fail_a_calibrated_study() {
    let project = crate::caching::spain_1983();
    project.pipeline(&["lock", SPEC]).succeeds();
    let nudged = ["verify", SPEC, "--json", "--tolerance", "1e-7", "--set", "eta=0.829999999999999"];
    assert_eq!(project.pipeline(&nudged).succeeds().field("economy", "status"), "within tolerance");
}

#[test]
fn a_damaged_or_newer_lock_is_refused_and_a_newer_one_is_kept() {
    let project = study("");
    project.write("study.lock", "[stage");
    project.pipeline(&["verify", SPEC]).fails(1, &["study.lock"]);
    project.write("study.lock", "format = 99");
    for command in ["verify", "lock"] {
        project.pipeline(&[command, SPEC]).fails(1, &["study.lock", "99"]);
    }
    assert_eq!(project.read("study.lock"), "format = 99");
}

#[test]
fn a_package_of_public_data_verifies_in_an_empty_folder() {
    let (copy, _) = unpacked(&study(PUBLIC), &["--set", "power=2"]);
    assert_eq!(copy.pipeline(&["verify", SPEC, "--json"]).succeeds().stages("identical").len(), 7);
    let readme = copy.read("README.md");
    let parts = [
        "## Overview",
        "## Data availability",
        "## List of files",
        "## Software",
        "## Controlled randomness",
        "## Run time",
        "## Instructions",
        "power=2",
        "output/main.tex",
    ];
    assert!(parts.map(|part| readme.rfind(part).expect(part)).is_sorted());
    assert_contains(&copy.read("output/report.html"), &["acme"]);
}

#[test]
fn restricted_firms_enter_neither_the_package_nor_the_report() {
    let other_file = ["--set", "stage.raw.path=other.csv"];
    for (source, arguments, file) in [("", &[][..], "data.csv"), (PUBLIC, &other_file[..], "data/other.csv")]
    {
        let project = study(source);
        project.write("other.csv", ACCOUNTS);

        let (copy, text) = unpacked(&project, arguments);
        let text = text + &project.read("results/study/report.html");
        for secret in ["acme", "7654321", "7,654,321", "firms.data.parquet"] {
            assert!(!text.contains(secret), "{secret} is shown");
        }
        assert_contains(&copy.read("output/main.tex"), &["Observations"]);
        copy.pipeline(&["verify", SPEC]).fails(1, &[file]);
        copy.write(file, ACCOUNTS);
        copy.pipeline(&["verify", SPEC]).succeeds();
    }
}

#[test]
fn a_glob_is_locked_and_packaged_with_each_of_its_files() {
    let years = [("2001", "firm,x\na,1\n"), ("2002", "firm,x\na,2\n")];
    let project = Project::with_data("", "");
    years.iter().for_each(|(year, csv)| project.write(&format!("raw/{year}/accounts.csv"), csv));
    let glob = format!("stage.raw.path={}", project.path("raw/*/acc*.csv").display());
    project.pipeline(&["lock", SPEC, "--set", &glob]).succeeds();
    assert_contains(
        &project.read("study.lock"),
        &["path=raw/*/acc*.csv", "\"2001/accounts.csv", "\"2002/accounts.csv"],
    );

    let (copy, _) = unpacked(&project, &["--set", &glob]);
    copy.pipeline(&["verify", SPEC]).fails(1, &["data/*/acc*.csv"]);
    years.iter().for_each(|(year, csv)| copy.write(&format!("data/{year}/accounts.csv"), csv));
    copy.pipeline(&["verify", SPEC]).succeeds();
}

#[test]
fn a_firm_is_withheld_under_any_name() {
    let stages = [
        stage("named", "clean", "raw", "steps = [{ derive = { alias = 'firm' } }]"),
        stage("dummies", "regress", "named", "formula = 'y ~ alias'"),
        stage("groups", "summarize", "named", "variables = 'y'\nby = 'alias'"),
        stage("each", "figure", "named", "type = 'histogram'\nx = 'x'\nfacet = 'alias'"),
        stage("all", "figure", "named", "type = 'histogram'\nx = 'x'\nfacet = 'year'"),
        stage("years", "regress", "named", "formula = 'y ~ i(year)'"),
    ];
    let (_, text) = unpacked(&Project::with_data(ACCOUNTS, &stages.concat()), &[]);
    assert!(!text.contains("bolt"));
    assert_contains(&text, &["output/all.svg", "output/years.coefficients.csv"]);
}

#[test]
#[ignore = "slow"]
fn slowly_each_shipped_study_verifies_outside_the_checkout() {
    for study in ["spain", "spain-1983", "arellano-bond"] {
        let (project, spec) = (Project::new(""), format!("own/pipelines/{study}.toml"));
        project.pipeline(&["init", study, "own"]).succeeds();
        project.pipeline(&["verify", &spec]).succeeds();
        project.write(&spec, "# edited");
        project.pipeline(&["init", study, "own"]).fails(1, &["there already"]);
        assert_eq!(project.read(&spec), "# edited");
    }
}

/// Since 0.1.0, `transitions` and the model stages have gained tables, columns and moments.
#[test]
fn the_first_versions_study_and_lock_still_verify() {
    let (project, spec) = (Project::new(""), "pipelines/spain-1983.toml");
    project.pipeline(&["init", "spain-1983"]).succeeds();
    for file in ["spain-1983.toml", "spain-1983.lock"] {
        project.write(&format!("pipelines/{file}"), shipped(&format!("tests/fixtures/0.1.0/{file}")));
    }
    let verified = project.pipeline(&["verify", spec, "--json"]).succeeds();
    assert_contains(&verified.field("process", "reason"), &["this version gives more"]);
    project.pipeline(&["verify", spec, "--set", "eta=0.8301"]).fails(1, &["the first stage to diverge"]);
}

#[test]
fn a_firms_dummy_is_withheld_after_its_panel_was_stacked() {
    let stages = [
        "[stage.both]\nkind = 'collect'\ninput = { all = 'raw' }\n",
        &stage("fit", "regress", "both", "formula = 'y ~ i(firm)'"),
    ];
    let (_, text) = unpacked(&Project::with_data(ACCOUNTS, &stages.concat()), &[]);
    assert!(text.contains("fit") && !text.contains("bolt"), "{text}");
}
