//! Figures, tables and macros.

use std::process::Command;

use crate::harness::*;

/// y = 1 + 2x, with residuals 1, -1, -1, 1: the slope's variance is (4 / 2) / 5, and its p-value 0.087.
const LINE: &str = "firm,year,x,y\n1,1,0,2\n2,1,1,2\n3,1,2,4\n4,1,3,8\n";
pub const PUBLIC: &str = "source = { public = true }\n";
pub const HOSTILE: &str = "=<script>&_%$#{\\x}~^|";

fn fit() -> String {
    stage("fit", "regress", "raw", "formula = 'y ~ x'\nvcov = 'iid'")
}

/// Every sort of exhibit, with [`HOSTILE`] as a value, a label, a title and a note.
pub fn hostile() -> Project {
    let texts = format!("title = '{HOSTILE}'\nnote = '{HOSTILE}'\nlabels = {{ x = '{HOSTILE}' }}\n");
    let stages = [
        PUBLIC.to_owned(),
        fit(),
        stage("bars", "figure", "raw", &format!("type = 'bar'\nx = 'name'\ny = 'y'\n{texts}")),
        stage("rows", "table", "raw", &texts),
        format!("[stage.main]\nkind = 'table'\nregressions = {{ '{HOSTILE}' = 'fit' }}\n{texts}"),
        "[stage.numbers]\nkind = 'table'\nmacros = { nearZero = '-1.5e-9' }\n".to_owned(),
    ];
    let csv = format!("firm,year,x,y,name\n1,1,0,2,{HOSTILE}\n2,1,1,2,[Ñ]\n3,1,2,4,*c\n4,1,3,8,d\n");
    Project::with_data(csv, &stages.concat())
}

#[test]
fn regressions_have_errors_stars_and_footers_and_macros_quote_them() {
    let tables = "[stage.main]\nkind = 'table'\nregressions = { Pooled = 'fit' }\nlabels = { x = 'Debt' }\n\
                  [stage.numbers]\nkind = 'table'\nmacros = { slope = '100 * ${fit.coefficients.x}' }\ndigits = 1\n";
    let project = Project::with_data(LINE, &(fit() + tables));
    project.run(&[]);
    assert_contains(
        &project.read("results/study/main.tex"),
        &["\\toprule", "Pooled", "Debt", "2.000\\rlap{$^{*}$}", "(0.632", "Observations", "\\bottomrule"],
    );
    assert_contains(&project.read("results/study/main.md"), &["Debt", "2.000", "(0.632)"]);
    assert_contains(&project.read("results/study/main.csv"), &["0.6324555320"]);
    assert_eq!(project.read("results/study/numbers.tex"), "\\newcommand{\\slope}{\\ensuremath{200.0}}\n");

    project.edit("data.csv", "4,1,3,8", "4,1,3,18");
    project.run(&[]);
    assert_contains(&project.read("results/study/numbers.tex"), &["500.0"]);
}

#[test]
fn every_type_of_figure_draws_its_marks_and_labels() {
    for (keys, marks) in [
        ("x = 'x'\ny = 'y'\nband = ['y - 1', 'y + 1']", 7),
        ("x = 'year'\ny = 'x'\ngroup = 'firm'", 8),
        ("type = 'scatter'\nx = 'year'\ny = ['x', 'y']\nfacet = 'sector'", 15),
        ("type = 'bar'\nx = 'year'\ny = 'x'\nwhere = 'firm == 2'", 4),
        ("type = 'histogram'\nx = 'x'\nbins = 3", 3),
        ("type = 'heatmap'\nx = 'year'\ny = 'firm'\nvalue = 'x'", 8),
    ] {
        let keys = format!("{keys}\nx_label = 'Across'");
        let project = Project::with_data(SMALL_PANEL, &stage("plot", "figure", "raw", &keys));
        project.run(&[]);
        assert_eq!(project.table("plot").rows.len(), marks, "{keys}");
        let svg = project.read("results/study/plot.svg");
        assert!(svg.contains(">Across<") && !svg.contains("NaN"), "{keys}: {svg}");
        assert!(std::fs::read(project.path("results/study/plot.pdf")).unwrap().starts_with(b"%PDF-"));
    }
}

#[test]
fn series_that_are_numbers_come_in_order() {
    let project = Project::with_data(
        SMALL_PANEL,
        &stage("plot", "figure", "raw", "x = 'year'\ny = 'x'\ngroup = '11 - firm'"),
    );
    project.run(&[]);
    let svg = project.read("results/study/plot.svg");
    assert!(["= 8<", "= 9<", "= 10<"].map(|label| svg.find(label).expect(label)).is_sorted());
}

#[test]
fn a_mistake_in_an_exhibit_is_found_by_check() {
    for (kind, keys, message) in [
        ("figure", "x = 'x'", "needs `y`"),
        ("figure", "x = 'x'\ny = 'why'", "why"),
        ("figure", "x = 'x'\ny = 'y'\nbins = 3", "of no use"),
        ("table", "macros = { a = '1' }", "exactly one"),
    ] {
        Project::with_data(LINE, &stage("shown", kind, "raw", keys))
            .pipeline(&["check", SPEC])
            .fails(2, &[SPEC, message]);
    }
}

#[test]
fn users_text_stays_text() {
    let project = hostile();
    project.run(&[]);
    let read = |file: &str| project.read(&format!("results/study/{file}"));
    for file in ["report.html", "bars.svg"] {
        assert!(!read(file).contains("<script") && read(file).contains("&lt;script&gt;&amp;"), "{file}");
    }
    for file in ["rows.tex", "main.tex"] {
        assert!(!read(file).contains("\\x") && read(file).contains("\\&\\_\\%\\$\\#\\{"), "{file}");
    }
    assert!(!read("rows.md").contains("<script>"));
    assert_eq!(Table::parse(&read("rows.csv")).texts("name")[0], format!("'{HOSTILE}"));
}

#[test]
fn no_name_writes_outside_the_results_folder() {
    let figure = "kind = 'figure'\ninput = 'raw'\nx = 'x'\ny = 'y'\n";
    Project::with_data(LINE, &format!("[stage.'../out']\n{figure}")).try_run(&[]).fails(2, &["../out"]);
    let sweep = format!(
        "[stage.plot]\n{figure}for_each = {{ label = ['../../out', 'a/b'] }}\nx_label = '${{label}}'"
    );
    let project = Project::with_data(LINE, &sweep);
    project.run(&[]);
    let files = project.files("results/study");
    assert!(files.iter().all(|file| file.is_file()) && project.files("results").len() == 1);
    assert_eq!(files.iter().filter(|file| file.extension().is_some_and(|end| end == "svg")).count(), 2);
}

#[test]
fn the_manuals_examples_run() {
    let blocks =
        ["docs/exhibits.md", "docs/replication.md"].map(|page| crate::documents::code_blocks(page, "toml"));
    let project = Project::with_data(LINE, &(fit() + &blocks.concat().concat()));
    project.write("fit.R", "");
    project.run(&["effects", "main", "numbers"]);
    assert_contains(&project.read("results/study/numbers.tex"), &["{\\slope}{\\ensuremath{2.00}}"]);
}

#[test]
#[ignore = "needs pdflatex and booktabs"]
fn tables_and_figures_compile_with_pdflatex() {
    let studies = ["spain", "spain-1983", "arellano-bond"].map(|study| Project::extending(study, ""));
    for project in studies.into_iter().chain([hostile()]) {
        project.run(&["--out", "out"]);
        let include =
            |file: &std::path::PathBuf| match (file.extension()?.to_str()?, file.file_name()?.to_str()?) {
                ("tex", name) => Some(format!("\\input{{out/{name}}}\\par\n")),
                ("pdf", name) => Some(format!("\\includegraphics[width=10cm]{{out/{name}}}\\par\n")),
                _ => None,
            };
        let body: String = project.files("out").iter().filter_map(include).collect();
        assert_contains(&body, &["\\input", "\\includegraphics"]);
        project.write(
            "paper.tex",
            format!("\\documentclass{{article}}\\usepackage{{booktabs,graphicx}}\\begin{{document}}\n{body}\\end{{document}}"),
        );
        let latex = Command::new("pdflatex")
            .args(["-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper.tex"])
            .current_dir(project.path(""))
            .output()
            .unwrap();
        assert!(latex.status.success(), "{}", String::from_utf8_lossy(&latex.stdout));
    }
}
