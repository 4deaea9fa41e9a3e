//! Cells of text under a header, for a terminal, Markdown, LaTeX and HTML.

use super::escape::{escape_html, escape_latex, escape_markdown};
use crate::table::{Cell, Column, Table};

/// `x` to four significant digits, but never with fewer than its whole part has. A dot if it is missing.
pub fn rounded(x: f64) -> String {
    match x.abs() {
        size if size.is_nan() => ".".to_owned(),
        size if size.fract() == 0.0 && size < 1e15 => x.to_string(),
        size if !(1e-4..1e15).contains(&size) => format!("{x:.2e}"),
        size => format!("{x:.*}", (3.0 - libm::log10(size).floor()).max(0.0) as usize),
    }
}

/// `x` with so many decimals, and no minus on a zero. Empty if it is missing.
pub fn fixed(x: f64, decimals: usize) -> String {
    let text = if x.is_nan() { String::new() } else { format!("{x:.decimals$}") };
    text.strip_prefix('-')
        .filter(|size| size.bytes().all(|byte| matches!(byte, b'0' | b'.')))
        .unwrap_or(&text)
        .to_owned()
}

/// A duration as people say it.
pub fn duration(seconds: f64) -> String {
    match seconds {
        ..0.9995 => format!("{:.0} ms", 1000.0 * seconds),
        ..100.0 => format!("{seconds:.1} s"),
        _ => format!("{:.1} min", seconds / 60.0),
    }
}

pub fn bytes_in_words(bytes: u64) -> String {
    let units = [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")].into_iter().find(|(size, _)| bytes as f64 >= *size);
    units.map_or_else(|| format!("{bytes} B"), |(size, unit)| format!("{:.1} {unit}", bytes as f64 / size))
}

#[derive(Default)]
pub struct Grid {
    /// Each column's heading, and whether it holds numbers, which are aligned on the right.
    pub header: Vec<(String, bool)>,
    pub rows: Vec<Vec<String>>,
    /// The rows that have a rule above them.
    pub rules: Vec<usize>,
}

/// A number's cell as its digits and what follows them, stars or a closing bracket, which must not shift the digits.
fn split_tail(cell: &str) -> (&str, &str) {
    cell.split_at(cell.trim_end_matches(['*', ')']).len())
}

impl Grid {
    pub fn new(header: &[(&str, bool)]) -> Self {
        Self {
            header: header.iter().map(|&(name, is_numeric)| (name.to_owned(), is_numeric)).collect(),
            ..Self::default()
        }
    }

    /// The first `limit` rows of a table.
    pub fn of(table: &Table, limit: usize) -> Self {
        Self::with_numbers(table, limit, |_, x| rounded(x))
    }

    /// The same, where `number` writes each number of a column.
    pub fn with_numbers(table: &Table, limit: usize, number: impl Fn(&Column, f64) -> String) -> Self {
        let shown = |column: &Column, row: usize| match column.cell(row) {
            Cell::Number(x) => number(column, x),
            other => other.to_string(),
        };
        Self {
            header: table
                .columns()
                .iter()
                .map(|(name, column)| (name.clone(), column.numbers().is_some()))
                .collect(),
            rows: (0..table.rows().min(limit))
                .map(|row| table.columns().values().map(|column| shown(column, row)).collect())
                .collect(),
            rules: Vec::new(),
        }
    }

    /// The header and then the rows, padded to common widths. `escape` is told whether a cell is a number.
    fn padded(&self, escape: impl Fn(&str, bool) -> String) -> Vec<Vec<String>> {
        let mut lines = vec![self.header.iter().map(|(name, _)| escape(name, false)).collect::<Vec<_>>()];
        lines.extend(
            self.rows.iter().map(|row| {
                row.iter().zip(&self.header).map(|(cell, column)| escape(cell, column.1)).collect()
            }),
        );
        for (position, (_, on_right)) in self.header.iter().enumerate() {
            let width = lines.iter().map(|line| line[position].chars().count()).max().unwrap_or(0).min(200);
            for cell in lines.iter_mut().map(|line| &mut line[position]) {
                *cell = if *on_right { format!("{cell:>width$}") } else { format!("{cell:<width$}") };
            }
        }
        lines
    }

    pub fn text(&self) -> String {
        self.padded(|cell, _| cell.replace(char::is_control, " "))
            .iter()
            .map(|line| line.join("  ").trim_end().to_owned() + "\n")
            .collect()
    }

    pub fn markdown(&self, note: Option<&str>) -> String {
        let mut lines = self.padded(|cell, _| escape_markdown(cell));
        let rule = |(cell, (_, on_right)): (&String, &(String, bool))| {
            "-".repeat(cell.chars().count().max(3) - 1) + if *on_right { ":" } else { "-" }
        };
        lines.insert(1, lines[0].iter().zip(&self.header).map(rule).collect());
        let table: String = lines.iter().map(|line| format!("| {} |\n", line.join(" | "))).collect();
        table + &note.map(|note| format!("\n{}\n", escape_markdown(note))).unwrap_or_default()
    }

    /// Whether some number in the column has stars or brackets.
    fn has_tails(&self, column: usize) -> bool {
        self.header[column].1 && self.rows.iter().any(|row| !split_tail(&row[column]).1.is_empty())
    }

    /// A `tabular` that needs the booktabs package, with the note under it at its width.
    pub fn latex(&self, note: Option<&str>) -> String {
        let lines = self.padded(|cell, is_number| {
            if !is_number {
                return escape_latex(cell);
            }
            let (digits, tail) = split_tail(cell);
            let tail = if tail.starts_with('*') {
                format!("\\rlap{{$^{{{tail}}}$}}")
            } else if tail.is_empty() {
                String::new()
            } else {
                format!("\\rlap{{{tail}}}")
            };
            escape_latex(digits).replace('-', "$-$") + &tail
        });
        let align = |column: usize| {
            if self.has_tails(column) {
                "r@{\\hspace{2.4em}}"
            } else if self.header[column].1 {
                "r"
            } else {
                "l"
            }
        };
        let row = |(place, line): (usize, &Vec<String>)| {
            format!(
                "{}{} \\\\\n",
                if place == 1 || self.rules.contains(&place.wrapping_sub(1)) { "\\midrule\n" } else { "" },
                line.join(" & ")
            )
        };
        let (alignment, rows): (String, String) =
            ((0..self.header.len()).map(align).collect(), lines.iter().enumerate().map(row).collect());
        let tabular =
            format!("\\begin{{tabular}}{{{alignment}}}\n\\toprule\n{rows}\\bottomrule\n\\end{{tabular}}");
        let Some(note) = note.map(escape_latex) else { return tabular + "\n" };
        format!(
            "\\begingroup\n\\sbox0{{{tabular}}}\n\\begin{{minipage}}{{\\wd0}}\n\\usebox0\\par\\smallskip\n\\footnotesize\\raggedright {note}\n\\end{{minipage}}%\n\\endgroup\n"
        )
    }

    pub fn html(&self) -> String {
        let tails: Vec<bool> = (0..self.header.len()).map(|column| self.has_tails(column)).collect();
        let cell = |tag: &str, column: usize, text: &str| match (
            self.header[column].1,
            if tag == "td" { split_tail(text) } else { (text, "") },
        ) {
            (false, _) => format!("<{tag}>{}</{tag}>", escape_html(text)),
            (true, (digits, tail)) => {
                let digits =
                    if tag == "td" { escape_html(digits).replace('-', "−") } else { escape_html(digits) };
                format!(
                    "<{tag} class=\"n\">{digits}{}</{tag}>",
                    if tails[column] { format!("<span class=\"tail\">{tail}</span>") } else { String::new() }
                )
            }
        };
        let header: String =
            self.header.iter().enumerate().map(|(column, (name, _))| cell("th", column, name)).collect();
        let row = |(place, row): (usize, &Vec<String>)| {
            let cells: String =
                row.iter().enumerate().map(|(column, text)| cell("td", column, text)).collect();
            format!("<tr{}>{cells}</tr>\n", if self.rules.contains(&place) { " class=\"rule\"" } else { "" })
        };
        format!(
            "<table><thead><tr>{header}</tr></thead><tbody>\n{}</tbody></table>",
            self.rows.iter().enumerate().map(row).collect::<String>()
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_four_digits() {
        let shown = [0.164_321, -15.52, 123_456.7, 5904.0, 1.234e-7, f64::NAN].map(rounded);
        assert_eq!(shown, ["0.1643", "-15.52", "123457", "5904", "1.23e-7", "."]);
        assert_eq!([fixed(-0.0004, 3), fixed(-0.5, 2)], ["0.000", "-0.50"]);
    }

    #[test]
    fn users_text_stays_text() {
        let grid = Grid::of(&Table::from_columns([("a_b", Column::text(["5% | R&D\n\\<β>"]))]), 9);
        assert!(
            grid.latex(None)
                .contains("5\\% \\textbar{} R\\&D \\textbackslash{}\\textless{}\\ensuremath{\\beta}")
        );
        assert!(grid.markdown(None).contains("| 5% \\| R&amp;D \\\\&lt;β> |"));
        assert!(grid.html().contains("R&amp;D\n\\&lt;β&gt;"));
    }
}
