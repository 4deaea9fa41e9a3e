//! Past a limit of docs/limits.md there is a clear error, and no attempt.

use crate::formats::fixture;
use crate::harness::*;

#[test]
fn a_spec_past_a_limit_is_refused() {
    let derive = |expression: String| {
        stage("firms", "clean", "raw", &format!("steps = [{{ derive = {{ z = '{expression}' }} }}]"))
    };
    let values: Vec<usize> = (0..1000).collect();
    for (stages, expected) in [
        (format!("#{}", " ".repeat(17 << 20)), "larger than 16 MiB"),
        (derive("(".repeat(65) + "x" + &")".repeat(65)), "nests more than 64 deep"),
        (derive("x + ".repeat(1001) + "x"), "more than 2000 parts"),
        (stage("fit", "regress", "raw", "formula = 'y ~ lag(x, 1:5000)'"), "more than 2000 terms"),
        (
            derive("${a} + ${b}".into()) + &format!("for_each = {{ a = {values:?}, b = {values:?} }}"),
            "1,000,000 instances",
        ),
        (
            "[stage.model]\nkind = 'solve'\nmodel = 'friction-shocks'\nparameters = { grid_points = 1e9 }"
                .to_owned(),
            "grid_points",
        ),
    ] {
        Project::with_data(SMALL_PANEL, &stages).pipeline(&["check", SPEC]).fails(2, &[expected]);
    }
}

#[test]
fn too_many_instruments_are_refused() {
    let row = |row: usize| format!("{},{},{}\n", row / 120, row % 120, row * row % 17);
    let csv = (0..360).map(row).fold("firm,year,y\n".to_owned(), |csv, row| csv + &row);
    let project =
        Project::with_data(csv, &stage("fit", "gmm", "raw", "formula = 'y ~ lag(y)'\ngmm = ['lag(y, 2:)']"));
    // Lags from the second on give 1 + 2 + .. + 118 instruments.
    project.try_run(&[]).fails(1, &["7,021 instruments, and the limit is 5000"]);
}

/// Writes `bytes` so far after the first `tag`.
fn patched(mut file: Vec<u8>, tag: &[u8], offset: usize, bytes: &[u8]) -> Vec<u8> {
    let start = file.windows(tag.len()).position(|found| found == tag).unwrap() + offset;
    file[start..start + bytes.len()].copy_from_slice(bytes);
    file
}

#[test]
fn a_file_past_a_limit_is_refused() {
    // Ten members that each state 4 GB make a workbook that is too large.
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for name in (1..10).map(|number| number.to_string()).chain(["[Content_Types].xml".to_owned()]) {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
    }
    let mut bomb = archive.finish().unwrap().into_inner();
    let entries: Vec<usize> = (0..bomb.len()).filter(|&at| bomb[at..].starts_with(b"PK\x01\x02")).collect();
    entries
        .iter()
        .for_each(|entry| bomb[entry + 24..entry + 28].copy_from_slice(&4_000_000_000u32.to_le_bytes()));
    for (file, expected) in [
        (bomb, "unpacks to more than 32 GiB"),
        ("x,".repeat(120_001).into_bytes(), "more than 120,000 columns"),
        (patched(fixture("pandas-119.dta"), b"<K>", 3, &[0xFF; 4]), "more than 120,000 columns"),
        (patched(fixture("pandas-118.dta"), b"<N>", 3, &[0xFF; 7]), "it ends early"),
        (patched(fixture("pandas-118.dta"), b"GSO", 16, &[0xFF; 4]), "it ends early"),
    ] {
        Project::with_data(file, "").try_run(&[]).fails(1, &["data.csv", expected]);
    }
}
