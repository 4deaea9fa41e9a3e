//! Each ordinary form of a file gives the clean file's table, or an error that names the place.

use crate::harness::*;

const CLEAN: &str = "firm,year,name,x\n1,2001,Peña,1234.5\n1,2002,\"A, B\",\n2,2001,C,-0.25\n";

fn read(bytes: impl AsRef<[u8]>, keys: &str) -> String {
    let project = Project::with_data(bytes, keys);
    project.run(&[]);
    project.csv("raw", &[])
}

#[test]
fn ordinary_forms_give_the_same_table() {
    let spanish = "firm;year;name;x\r\n1;2001;Peña;1.234,5\r\n1;2002;A, B;n.d.\r\n2;2001;C;-0,25\r\n";
    let forms: Vec<Vec<u8>> = vec![
        CLEAN.into(),
        format!("\u{FEFF}{CLEAN}").into(),
        CLEAN.replace('\n', "\r").into(),
        format!("Accounts, 2001-2002\n\n{CLEAN}\n,,,\n").into(),
        CLEAN.replace('\n', ",,\n").into(),
        CLEAN
            .replace("firm,year", " Firm ,YEAR\u{A0}")
            .replace("1234.5", "\"1,234.5\"")
            .replace("2002", "2002.0")
            .into(),
        CLEAN.replace("B\",", "B\",NA").into(),
        CLEAN.replace("B\",", "B\",n.a.").replace(",\"", ", \"").replace("1234.5", "1\u{A0}234.5 ").into(),
        CLEAN.replace("B\",", "B\",#N/A").replace(',', "|").replace("A| B", "A, B").into(),
        CLEAN.replace("B\",", "B\",.").replace("\n1,", "\n=\"1\",").into(),
        format!("Accounts\nSource: a register, 2003, revised\n{CLEAN}").into(),
        spanish.replace("n.d.", "n.s.").replace("\r\n", "\r\r\n").into(),
        spanish.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        spanish.into(),
        format!("sep=;\n{spanish}").into(),
        spanish.chars().map(|c| c as u8).collect(),
        format!("\u{FEFF}{}", spanish.replace(';', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for form in forms {
        assert_eq!(read(&form, ""), CLEAN, "{}", String::from_utf8_lossy(&form));
    }
    assert_contains(
        &Project::with_data(spanish, "").run(&[]).field("raw", "notes"),
        &["semicolons", "decimal comma"],
    );
}

#[test]
fn ids_stay_text_when_they_are() {
    for ids in [
        ["001004", "1004"],
        ["NA", "TRUE"],
        ["F", "T"],
        ["12E3", "12e3"],
        ["9007199254740992", "9007199254740993"],
    ] {
        let csv = format!("firm,year\n{},2001\n{},2001\n", ids[0], ids[1]);
        assert_eq!(read(&csv, ""), csv);
    }
}

#[test]
fn faults_name_the_file_and_the_line() {
    for (csv, expected) in [
        (
            "firm,year,x\n1,2001,1\n\n2,2001,2\n1,2001,3\n",
            "1 repeated firm-year: firm 1, year 2001 at line 2 and line 5",
        ),
        ("firm,year,x\n1,2001,1\n1,2002,high\n1,2003,3\n", "`x` is \"high\" at line 3"),
        ("firm,year,x\n1,2001,1\n1,,2\n", "`year` is missing in 1 row, first at line 3"),
        ("firm,year,x\n1,2001.5,1\n", "`year` is `2001.5` at line 2"),
        ("firm,year,x\n1,2001,1\n1,2002", "line 3 has 2 fields"),
        ("firm,year,x\n1,2001,1\n1,2002,1\n1,2003,1,5\n", "line 4 has 4 fields"),
        ("firm,year,x\n1,2001,\"a\n1,2002,b\n", "line 2 opens a quote"),
        ("firm,year,x\n1,2001,\"a\n1,2002,b\n1,2003,\"c\"\n", "line 2 opens a quote"),
        ("firm;year;x\n1;2001;1.234\n", "set decimal"),
        ("firm;year;nace;x;n\n1;2001;10.11;0,5;1.234\n", "other numbers have both marks"),
        ("firm,year,x\n", "no rows"),
        ("", "it is empty"),
        ("<stata_dta>", "not a sound Stata file"),
        ("PAR1\x15\x00 cut off", "not a sound Parquet file"),
    ] {
        Project::with_data(csv, "").try_run(&[]).fails(1, &["data.csv", expected]);
    }
    let stray_byte = [b"firm,year,x\n1,2001,\xE9\n", "1,2002,Peña\n".as_bytes()].concat();
    Project::with_data(stray_byte, "").try_run(&[]).fails(1, &["line 2 is not valid UTF-8"]);
}

#[test]
fn settings_settle_what_the_file_cannot() {
    assert_eq!(read("firm;year;x\n1;2001;1.234\n", "decimal = ','"), "firm,year,x\n1,2001,1234\n");
    assert_eq!(
        read("firm,year,zip\n1,2001,08001\n", "types = { zip = 'text' }"),
        "firm,year,zip\n1,2001,08001\n"
    );
    assert_eq!(
        read("firm year x y\n1 2001 3 oops\n", "delimiter = ' '\ncolumns = ['x']"),
        "firm,year,x\n1,2001,3\n"
    );
    assert_eq!(
        read("nif,year,a,b\n1,2001,3,4\n", "columns = { firm = 'nif', a = 'b', b = 'a' }"),
        "firm,year,b,a\n1,2001,3,4\n"
    );
}

#[test]
fn every_guess_is_recorded_and_has_its_key() {
    let csv =
        "Title;;;;\nfirm;year;zip;x;y\n1;2001;08001;n.d.;-99\n1;2002;28001;-;1,5\n1;2003;;-;\n1;2004;;2;\n";
    let project = Project::with_data(csv, "");
    project.run(&[]);
    let guesses = [
        "`delimiter` overrides",
        "`header` overrides",
        "`decimal` overrides",
        "leading zeros are dropped",
        "`x`: read as text",
    ];
    assert_contains(&project.read("results/study/run.json"), &guesses);
    let keys = "header = 2\ndelimiter = ';'\ndecimal = ','\nmissing = ['-', -99]\ntypes = { zip = 'text' }";
    let project = Project::with_data(csv, keys);
    assert_eq!(project.run(&[]).field("raw", "notes"), r#"["`x`: \"n.d.\" is missing"]"#);
    assert_eq!(
        project.csv("raw", &[]),
        "firm,year,zip,x,y\n1,2001,08001,,\n1,2002,28001,,1.5\n1,2003,,,\n1,2004,,2,\n"
    );
}

/// The file is longer than the sample from which types are guessed, and than one thread's part.
#[test]
fn the_last_line_of_a_long_file_counts_as_much_as_the_first() {
    let rows: String = (0..200_000).map(|firm| format!("{firm};2001;1.000\n")).collect();
    let ending = |last: &str| Project::with_data(format!("firm;year;x\n{rows}{last}"), "");
    ending("200000;2001;high\n200001;2001;0,5\n").try_run(&[]).fails(1, &["`x` is \"high\" at line 200002"]);
    let project = ending("007;2001;0,5\n");
    project.run(&[]);
    assert!(project.csv("raw", &[]).starts_with("firm,year,x\n0,2001,1000\n007,2001,0.5\n1,2001,1000\n10,"));
}

#[test]
fn names_match_exactly_and_then_loosely() {
    assert_eq!(read("FIRM,Year,year\n1,5,2001\n", ""), "firm,Year,year\n1,5,2001\n");
    Project::with_data("firm,Year,YEAR\n1,5,2001\n", "")
        .try_run(&[])
        .fails(2, &["`year` could be any of `Year`, `YEAR`"]);
}

#[test]
fn a_schema_converts_units_and_takes_any_form_of_year() {
    let project = Project::with_data(
        "firm,year,sales,staff\n1,FY2001,1234567,0.012\n",
        "schema = 'columns.toml'\nscale = { staff = 1000 }",
    );
    project.write("columns.toml", "[columns]\nyear = { type = 'integer', min = 1900 }\nsales = { scale = 0.001, max = 2000 }\nstaff = { type = 'integer' }");
    project.run(&[]);
    assert_eq!(project.csv("raw", &[]), "firm,year,sales,staff\n1,2001,1234.567,12\n");
    project.write("data.csv", "firm,year,sales,staff\n1,1801,5e9,many\n1,1801,1,1\n");
    let problems =
        ["4 problems", "`staff` is \"many\"", "`year` is 1801", "`sales` is 5000000", "1 repeated firm-year"];
    project.try_run(&[]).fails(1, &problems);
}

#[test]
fn a_spec_saved_on_windows_is_the_same_spec() {
    let project = Project::with_data(CLEAN.replace("name", "año"), "");
    let spec = format!("{READ}columns = ['año']\n");
    project.write(SPEC, &spec);
    project.run(&[]);
    let windows = spec.replace('\n', "\r\n");
    for form in [
        format!("\u{FEFF}{windows}").into_bytes(),
        format!("\u{FEFF}{windows}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.chars().map(|c| c as u8).collect(),
        windows.replace(" = ", "\u{A0}=\u{A0}").into_bytes(),
    ] {
        project.write(SPEC, form);
        assert_eq!(project.run(&[]).stages("cached"), ["raw"]);
    }
}

#[test]
fn a_schema_renames_and_lists_every_problem() {
    let project =
        Project::with_data("firm,year,Ventas,age\n1,2001,5,-1\n1,2002,700,2\n", "schema = 'columns.toml'");
    project.write(
        "columns.toml",
        "[columns]\nsales = { from = 'Ventas', max = 100 }\nage = { min = 0 }\ncash = { required = false }",
    );
    project.try_run(&[]).fails(1, &["`sales` is 700 at line 3", "`age` is -1 at line 2"]);
    project.write("columns.toml", "[columns]\ndebt = { about = 'costly debt' }\nagee = {}");
    project.try_run(&[]).fails(2, &["no column `debt` (costly debt)", "did you mean `age`?"]);
    project.write("columns.toml", "[columns]\nage = { tpye = 'text' }");
    project.try_run(&[]).fails(2, &["columns.toml:2", "did you mean `type`?"]);
}

#[test]
fn parquet_gives_the_table_that_csv_gives() {
    let project = Project::with_data(CLEAN, "[stage.sizes]\nkind = 'summarize'\ninput = 'raw'");
    project.run(&[]);
    project.pipeline(&["show", SPEC, "raw", "-o", "copy.parquet"]).succeeds();
    project.write("pandas.parquet", include_bytes!("../fixtures/pandas.parquet"));
    for file in ["copy.parquet", "pandas.parquet"] {
        let path = format!("stage.raw.path={file}");
        assert_eq!(project.ran(&["--set", &path]), ["raw"]);
        assert_eq!(project.csv("raw", &["--set", &path]), CLEAN);
    }
}

#[test]
fn no_damage_to_a_data_file_causes_a_panic() {
    let project = Project::with_data(CLEAN, "");
    let mut random = Random::new(1);
    for original in [CLEAN.as_bytes(), include_bytes!("../fixtures/pandas.parquet")] {
        let mut refused = 0;
        for _ in 0..100 {
            let mut bytes = original.to_vec();
            for _ in 0..3 {
                bytes[random.below(original.len())] = b"\"\n,;\0\xFF\x80-.e9 "[random.below(12)];
            }
            project.write("data.csv", bytes);
            let output = project.command(&["run", SPEC]).output().unwrap();
            let stderr = String::from_utf8_lossy(&output.stderr);
            assert!(
                matches!(output.status.code(), Some(0..=2)) && !stderr.contains("internal error"),
                "{stderr}"
            );
            refused += usize::from(!output.status.success());
        }
        assert!(refused > 20);
    }
}

#[test]
fn years_may_have_a_label() {
    for (first, second) in [("FY2001", "FY2002"), ("2001 FY", "2002 FY")] {
        let project = Project::with_data(CLEAN.replace("2001", first).replace("2002", second), "");
        assert_contains(&project.run(&[]).field("raw", "notes"), &[&format!("labels like {first}")]);
        assert_eq!(project.csv("raw", &[]), CLEAN);
    }
    for (first, second) in [("FY99", "FY00"), ("2001Q1", "2002Q1"), ("FY2001", "CY2002")] {
        let project = Project::with_data(CLEAN.replace("2001", first).replace("2002", second), "");
        project.try_run(&[]).fails(1, &["line 2", "periods must be whole numbers"]);
    }
}
