//! A job's tables, charts and exhibits as HTML.

use super::super::is_withheld;
use crate::engine::{Built, Job};
use crate::error::{Result, counted};
use crate::exhibits::{Chart, Grid, escape_html};
use crate::stages::contract::{Labels, View};
use crate::store::Store;
use crate::table::Table;

const SHOWN_ROWS: usize = 60;
/// A larger table is not even loaded, so that a run with nothing to do stays quick.
const LOADED_ROWS: usize = 5000;
pub const WITHHELD: &str =
    "<p class=\"note\">Withheld, since it may describe single firms in restricted data.</p>";

pub struct Shown<'a> {
    pub job: &'a Job,
    pub built: &'a Built,
    pub labels: Labels,
    pub store: &'a Store,
}

fn figure(svg: &str) -> String {
    format!("<figure>{svg}</figure>")
}

/// Without its columns that are empty throughout.
fn table_html(table: &Table) -> String {
    let mut filled = table.clone();
    filled.retain_columns(|name| (0..table.rows()).any(|row| !table.columns()[name].is_missing(row)));
    let rest = (table.rows() > SHOWN_ROWS).then(|| {
        format!("<p class=\"note\">The first {SHOWN_ROWS} of {}.</p>", counted(table.rows(), "row"))
    });
    format!(
        "<div class=\"scroll\">{}</div>{}",
        Grid::of(&filled, SHOWN_ROWS).html(),
        rest.unwrap_or_default()
    )
}

impl Shown<'_> {
    /// `None` for a table that is absent, large, a panel or withheld.
    fn load(&self, name: &str) -> Result<Option<Table>> {
        let handle = self
            .built
            .tables
            .get(name)
            .filter(|handle| handle.rows <= LOADED_ROWS && handle.shape.panel.is_none());
        handle
            .filter(|handle| !is_withheld(self.job, handle.shape.is_firm_level))
            .map(|handle| handle.load(self.store, |_| true))
            .transpose()
    }

    pub fn exhibit(&self) -> Result<String> {
        if is_withheld(self.job, self.built.is_firm_level) {
            return Ok(WITHHELD.to_owned());
        }
        let text = |ending: &str| {
            self.built
                .files
                .get(ending)
                .map(|file| {
                    self.store.load_file(file).map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
                })
                .transpose()
        };
        Ok(text("svg")?
            .map(|svg| figure(&svg))
            .or(text("html")?.map(|html| format!("<div class=\"scroll\">{html}</div>")))
            .unwrap_or_default())
    }

    /// Its kind's tables and charts.
    pub fn usual_views(&self) -> Result<String> {
        if self.job.plan.exhibit.is_some() {
            return Ok(String::new());
        }
        let named = |name: &str| {
            Ok(self
                .load(name)?
                .map(|table| format!("<p class=\"note\">{}</p>{}", escape_html(name), table_html(&table)))
                .unwrap_or_default())
        };
        let views = self.job.views();
        let main = self.built.tables.keys().next().filter(|_| views.is_empty()).map(|name| named(name));
        let show = |view: View| match view {
            View::Table(name) => named(name),
            View::Chart(name, chart) => {
                let chart = Chart { note: self.labels.note(), ..*chart };
                let drawing =
                    self.load(name)?.and_then(|table| chart.draw(&chart.marks(&table).ok()?.0).ok());
                Ok(drawing.map(|drawing| figure(&drawing.svg())).unwrap_or_default())
            }
            View::Attrition(..) => Ok(String::new()),
        };
        main.into_iter().chain(views.into_iter().map(show)).collect()
    }

    pub fn attrition(&self) -> Result<String> {
        let mut html = String::new();
        for view in self.job.views() {
            let View::Attrition(name, columns) = view else { continue };
            if let Some(mut table) = self.load(name)? {
                table.retain_columns(|column| columns.contains(&column));
                html += &table_html(&table);
            }
        }
        Ok(html)
    }
}
