//! `pipeline inspect` says how a file would be read, and the stage that it prints reads it so.

use serde_json::{Value, json};

use crate::formats::fixture;
use crate::harness::*;

fn inspect(file: impl AsRef<[u8]>, settings: &[&str]) -> (Project, Output) {
    let project = Project::new("");
    project.write("my data", file);
    let settings = settings.iter().flat_map(|setting| ["--set", setting]);
    let output =
        project.pipeline(&["inspect", "my data", "--json"].into_iter().chain(settings).collect::<Vec<_>>());
    (project, output)
}

/// What was found, after checking that the printed stage gives as many rows.
fn findings(file: impl AsRef<[u8]>, settings: &[&str]) -> Value {
    let (project, output) = inspect(file, settings);
    let found = output.succeeds().json();
    project.write(SPEC, found["stage"].as_str().unwrap());
    project.run(&[]);
    assert_eq!(found["rows"], project.table("raw").rows.len());
    found
}

#[test]
fn it_shows_columns_and_the_shape_of_the_panel() {
    let found = findings(SMALL_PANEL, &[]);
    let shape = json!({
        "firms": 3, "span": ["2001", "2004"], "periods": 4, "lengths": [1, 3, 4],
        "firms_with_gaps": 1, "skipped_periods": 1, "repeats": 0,
    });
    assert_eq!(found["panel"], shape);
    assert_eq!(found["columns"][2]["type"], "text");
    let y = json!({ "name": "y", "type": "integer", "missing_share": 0.125, "least": 0.0, "most": 30.0, "label": null });
    assert_eq!(found["columns"][4], y);

    let printed = Project::with_data(SMALL_PANEL, "").pipeline(&["inspect", "data.csv"]).succeeds().stdout;
    assert_contains(
        &printed,
        &[
            "8 rows of 5 columns",
            "12.5%",
            "3 firms, 2001 to 2004",
            "1 skipped period in 1 firm",
            "id = \"firm\"",
        ],
    );
}

#[test]
fn it_guesses_the_keys_and_takes_those_that_are_set() {
    for (file, settings, expected) in [
        (fixture("sabi.xlsx"), &[][..], &["id = \"Código NIF\"", "time = \"year\""][..]),
        (
            fixture("haven-118.dta"),
            &["time=closed", "where=not missing(closed)"],
            &["time = \"closed\"\n", "step = \"year\"  # a guess"],
        ),
        (
            "GVKEY,datadate\n001004,20130331\n001004,20130630\n".into(),
            &[],
            &["id = \"GVKEY\"", "step = \"quarter\""],
        ),
        (
            "a;b\nx;1.234\n".into(),
            &["decimal=,", "missing=['-', -99]"],
            &["decimal = \",\"", "missing = [\"-\", -99]"],
        ),
    ] {
        assert_contains(findings(file, settings)["stage"].as_str().unwrap(), expected);
    }
    assert_eq!(findings("year,cpi\n2001,1\n", &[])["panel"], Value::Null);
}

#[test]
fn it_shows_what_it_can_of_a_file_that_would_be_refused() {
    let (_, output) = inspect("firm,year,x,y\n1,2001,1,1\n1,2001,2,2\n2,2001,oops,3\n", &[]);
    let found = output.fails(1, &["`x` is \"oops\" at line 4", "1 repeated firm-year"]).json();
    assert_eq!((&found["panel"]["repeats"], &found["columns"][2]["name"]), (&json!(1), &json!("y")));
    inspect(SMALL_PANEL, &["sheeet=1"]).1.fails(2, &["did you mean `sheet`?"]);
    Project::new("").pipeline(&["inspect", "absent.dta"]).fails(1, &["cannot read absent.dta"]);
}
