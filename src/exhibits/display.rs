//! Rounded tables for a terminal, Markdown and LaTeX.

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

/// Cells of text under a header.
pub struct Grid {
    /// Each column's heading, and whether it is aligned on the right.
    pub header: Vec<(String, bool)>,
    pub rows: Vec<Vec<String>>,
}

impl Grid {
    /// The first `limit` rows of a table.
    pub fn of(table: &Table, limit: usize) -> Self {
        let shown = |column: &Column, row: usize| match column.cell(row) {
            Cell::Number(x) => rounded(x),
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
        }
    }

    /// The header and then the rows, escaped and padded to common widths.
    fn padded(&self, escape: impl Fn(char) -> Option<&'static str>) -> Vec<Vec<String>> {
        let escaped = |cell: &String| {
            let piece = |c: char| {
                escape(c).map_or_else(|| String::from(if c.is_control() { ' ' } else { c }), str::to_owned)
            };
            cell.chars().map(piece).collect::<String>()
        };
        let mut lines = vec![self.header.iter().map(|(name, _)| escaped(name)).collect::<Vec<_>>()];
        lines.extend(self.rows.iter().map(|row| row.iter().map(escaped).collect()));
        for (position, (_, on_right)) in self.header.iter().enumerate() {
            let width = lines.iter().map(|line| line[position].chars().count()).max().unwrap_or(0).min(200);
            for cell in lines.iter_mut().map(|line| &mut line[position]) {
                *cell = if *on_right { format!("{cell:>width$}") } else { format!("{cell:<width$}") };
            }
        }
        lines
    }

    pub fn text(&self) -> String {
        self.padded(|_| None).iter().map(|line| line.join("  ").trim_end().to_owned() + "\n").collect()
    }

    pub fn markdown(&self, note: Option<&str>) -> String {
        let mut lines = self.padded(|c| match c {
            '|' => Some("\\|"),
            '\\' => Some("\\\\"),
            '*' => Some("\\*"),
            '<' => Some("&lt;"),
            _ => None,
        });
        let rule = |(cell, (_, on_right)): (&String, &(String, bool))| {
            "-".repeat(cell.chars().count().max(3) - 1) + if *on_right { ":" } else { "-" }
        };
        lines.insert(1, lines[0].iter().zip(&self.header).map(rule).collect());
        let table: String = lines.iter().map(|line| format!("| {} |\n", line.join(" | "))).collect();
        table + &note.map(|note| format!("\n{note}\n")).unwrap_or_default()
    }

    /// A `tabular` that needs the booktabs package.
    pub fn latex(&self, note: Option<&str>) -> String {
        let lines = self.padded(|c| match c {
            '\\' => Some("\\textbackslash{}"),
            '~' => Some("\\textasciitilde{}"),
            '^' => Some("\\textasciicircum{}"),
            '<' => Some("\\textless{}"),
            '>' => Some("\\textgreater{}"),
            '|' => Some("\\textbar{}"),
            // After `\\`, a bracket or a star would be read as its argument.
            '[' => Some("{[}"),
            '*' => Some("{*}"),
            _ => ["\\&", "\\%", "\\$", "\\#", "\\_", "\\{", "\\}"]
                .into_iter()
                .find(|escaped| escaped.ends_with(c)),
        });
        let alignment: String =
            self.header.iter().map(|(_, on_right)| if *on_right { 'r' } else { 'l' }).collect();
        let rows: Vec<String> = lines.iter().map(|line| format!("{} \\\\\n", line.join(" & "))).collect();
        let note = note.map(|note| {
            format!("\\multicolumn{{{}}}{{l}}{{\\footnotesize {note}}} \\\\\n", self.header.len())
        });
        let (header, body, note) = (&rows[0], rows[1..].concat(), note.unwrap_or_default());
        format!(
            "\\begin{{tabular}}{{{alignment}}}\n\\toprule\n{header}\\midrule\n{body}\\bottomrule\n{note}\\end{{tabular}}\n"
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
    }

    #[test]
    fn users_text_stays_text() {
        let grid = Grid::of(&Table::from_columns([("a_b", Column::text(["5% | R&D\n\\x"]))]), 9);
        assert!(grid.latex(None).contains("5\\% \\textbar{} R\\&D \\textbackslash{}x"));
        assert!(grid.markdown(None).contains("| 5% \\| R&D \\\\x |"));
    }
}
