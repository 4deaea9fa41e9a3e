//! From files to one long table: a block of rows for each file and period, stacked.

use std::collections::BTreeMap;
use std::path::Path;

use indexmap::{IndexMap, IndexSet};

use super::Read;
use super::layout::{Layout, Origin};
use crate::error::{Error, Result, counted, fail, name_list};
use crate::formats::calendar::{Calendar, Step};
use crate::formats::schema::loosely;
use crate::formats::wide::Period;
use crate::formats::{self, ColumnType, Contents, Field, Loaded, Places, Wanted, limits};
use crate::table::{Column, Table, VariableLabels};

const MIXED: &str = "text in some files or periods and numbers in others, and now all text";

/// The data before it is checked as a whole. A column that has a problem is left out of it.
pub struct Draft {
    pub loaded: Loaded,
    pub format: String,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    pub problems: Vec<Error>,
}

/// What has been read so far.
#[derive(Default)]
struct Pile {
    blocks: Vec<Loaded>,
    names: Names,
    formats: IndexSet<String>,
    notes: IndexSet<String>,
    /// Each remark, with the columns that it is about.
    remarks: IndexMap<String, IndexSet<String>>,
    /// The first problem of each column that has any.
    problems: IndexMap<String, Error>,
    labels: VariableLabels,
    codes: BTreeMap<(String, i32), String>,
    /// Rows of a wide file, once for each period, that had no value.
    empty_rows: usize,
    dated_by_name: usize,
}

/// The columns of all files, each with the number of files that have it.
#[derive(Default)]
struct Names(IndexMap<String, usize>);

impl Names {
    /// Gives a file's columns the spelling that an earlier file had for them.
    fn adopt(&mut self, layout: &mut Layout) {
        let own: IndexSet<String> = layout.columns.iter().map(|(wanted, _)| wanted.name.clone()).collect();
        let mut unclaimed: BTreeMap<String, String> = self
            .0
            .keys()
            .filter(|name| !own.contains(*name))
            .map(|name| (loosely(name), name.clone()))
            .collect();
        for (Wanted { name, .. }, _) in &mut layout.columns {
            if !self.0.contains_key(name)
                && let Some(earlier) = unclaimed.remove(&loosely(name))
            {
                *name = earlier;
            }
            *self.0.entry(name.clone()).or_default() += 1;
        }
    }
}

impl Read {
    /// Each file, with the year in its name.
    fn files(&self) -> impl Iterator<Item = (&Path, Option<i32>)> {
        let years = self.path.years();
        self.path
            .paths()
            .iter()
            .enumerate()
            .map(move |(at, path)| (&**path, years.as_ref().map(|years| years[at])))
    }

    /// The table's columns, if the starts of the files tell.
    pub(super) fn foreseen_columns(&self) -> Result<Option<Vec<String>>> {
        let mut names = Names::default();
        for (path, year) in self.files() {
            let Some(headings) = formats::column_names(path, self.hints()?) else { return Ok(None) };
            names.adopt(&mut self.layout(&headings, year).map_err(|error| error.within(path.display()))?);
        }
        Ok(Some(names.0.into_keys().collect()))
    }

    pub(super) fn gather_stand_in(&self, stand_in: &Table) -> Result<Draft> {
        if stand_in.rows() == 0 {
            fail!("the stand-in has no rows of data"; "name a stage that has some");
        }
        let (mut table, places, mut problems) =
            (Table::with_rows(stand_in.rows()), Places::counting(), Vec::new());
        for wanted in self.select(&stand_in.names().cloned().collect::<Vec<_>>())? {
            match Field::from_typed(
                &stand_in.columns()[wanted.position],
                &wanted,
                Default::default(),
                &places,
            ) {
                Ok(field) => table.set(wanted.name, field.column),
                Err(error) => problems.push(error),
            }
        }
        let loaded = Loaded { table, places };
        Ok(Draft { loaded, format: String::new(), notes: Vec::new(), warnings: Vec::new(), problems })
    }

    /// A column's type is judged on all blocks together, so where they disagree the files are read again.
    pub(super) fn gather(&self) -> Result<Draft> {
        let mut pile = self.pile(&BTreeMap::new())?;
        let verdicts = pile.verdicts(|name| self.is_key(name));
        if !verdicts.is_empty() {
            drop(pile);
            pile = self.pile(&verdicts)?;
            let now_text =
                pile.names.0.keys().filter(|name| verdicts.get(&loosely(name)) == Some(&ColumnType::Text));
            for name in now_text {
                pile.remarks.entry(MIXED.to_owned()).or_default().insert(name.clone());
            }
        }
        let dated_by_name = pile.dated_by_name;
        let draft = self.stack(pile).map_err(|error| error.within(self.path.written.display()))?;
        Ok(Draft { warnings: self.clashes(&draft, dated_by_name), ..draft })
    }

    /// `verdicts` are types, by the [`loosely`] written name.
    fn pile(&self, verdicts: &BTreeMap<String, ColumnType>) -> Result<Pile> {
        let mut pile = Pile::default();
        for (path, year) in self.files() {
            let judged = |wanted: Wanted| Wanted {
                column_type: wanted.column_type.or_else(|| verdicts.get(&loosely(&wanted.name)).copied()),
                ..wanted
            };
            let select = |headings: &[String]| {
                Ok(self.layout(headings, year)?.wanted().into_iter().map(judged).collect())
            };
            let mut contents = formats::open(path, self.hints()?, &select)?;
            if self.path.matches.is_some() {
                let (places, path) = (contents.places, path.to_owned());
                contents.places = Places::new(move |row| format!("{} of {}", places.of(row), path.display()));
            }
            let mut layout = self.layout(&contents.names, year)?;
            self.check_dating(path, &layout)?;
            pile.dated_by_name += usize::from(!layout.is_wide && !layout.periods.is_empty());
            pile.names.adopt(&mut layout);
            pile.add(contents, &layout, self.path.matches.is_some().then_some(path), self)
                .map_err(|error| error.within(path.display()))?;
        }
        Ok(pile)
    }

    fn stack(&self, mut pile: Pile) -> Result<Draft> {
        let rows = pile.blocks.iter().map(|block| block.table.rows()).sum();
        limits::check_table(rows as u64, pile.names.0.len())?;
        let (mut table, files) = (Table::with_rows(rows), self.path.paths().len());
        for (name, count) in pile.names.0.iter().filter(|(name, _)| !pile.problems.contains_key(*name)) {
            // Each piece is freed as soon as it is copied.
            let mut pieces: Vec<(Option<Column>, usize)> =
                pile.blocks.iter_mut().map(|block| (block.table.remove(name), block.table.rows())).collect();
            let mut remark =
                |text: &str| pile.remarks.entry(text.to_owned()).or_default().insert(name.clone());
            let is_text = |piece: &Column| piece.numbers().is_none();
            if pieces.iter().flat_map(|piece| &piece.0).any(is_text) {
                for piece in pieces.iter_mut().flat_map(|piece| &mut piece.0).filter(|piece| !is_text(piece))
                {
                    *piece = piece.spelled(|cell| cell.to_string());
                    remark(MIXED);
                }
            }
            if *count < files {
                remark("absent from some files, and missing in their rows");
            }
            let column = match &pieces[..] {
                [(Some(whole), _)] => Some(whole.clone()),
                _ => Column::concat(
                    &pieces.iter().map(|(piece, rows)| (piece.as_ref(), *rows)).collect::<Vec<_>>(),
                ),
            };
            let is_free = pieces.len() > 1 && self.declared_type(name) != Some(ColumnType::Number);
            column.into_iter().for_each(|column| {
                table.set(name, if is_free { column.whole_if_possible() } else { column })
            });
        }
        table.variable_labels = pile.labels;

        let mut notes: Vec<String> =
            (files > 1).then(|| format!("stacked {files} files")).into_iter().chain(pile.notes).collect();
        notes.extend(
            (pile.empty_rows > 0).then(|| {
                format!("left out {} with no value at all", counted(pile.empty_rows, "firm-period"))
            }),
        );
        notes.extend(
            pile.remarks
                .iter()
                .map(|(remark, names)| format!("{}: {remark}", name_list(&Vec::from_iter(names)))),
        );
        let places =
            Places::stack(pile.blocks.into_iter().map(|block| (block.places, block.table.rows())).collect());
        Ok(Draft {
            loaded: Loaded { table, places },
            format: Vec::from_iter(pile.formats).join(", and "),
            notes,
            warnings: Vec::new(),
            problems: pile.problems.into_values().collect(),
        })
    }
}

impl Pile {
    /// The type of each column that is text in some blocks and numbers in others: that of most of its values.
    fn verdicts(&self, is_key: impl Fn(&str) -> bool) -> BTreeMap<String, ColumnType> {
        let verdict = |name: &String| {
            let pieces = self.blocks.iter().filter_map(|block| block.table.columns().get(name));
            let (texts, numbers): (Vec<&Column>, Vec<&Column>) =
                pieces.partition(|piece| piece.numbers().is_none());
            let filled = |pieces: &[&Column]| {
                pieces.iter().map(|piece| piece.len() - piece.count_missing()).sum::<usize>()
            };
            (!texts.is_empty() && !numbers.is_empty() && !is_key(name)).then(|| {
                (
                    loosely(name),
                    if filled(&texts) > filled(&numbers) { ColumnType::Text } else { ColumnType::Number },
                )
            })
        };
        self.names.0.keys().filter_map(verdict).collect()
    }

    /// Keeps what is said of a field, and gives its values.
    fn accept(&mut self, name: &str, field: Result<Field>) -> Result<Field> {
        let field = field?;
        for remark in &field.remarks {
            self.remarks.entry(remark.clone()).or_default().insert(name.to_owned());
        }
        for (code, label) in &field.codes {
            if let Some(earlier) =
                self.codes.insert((name.to_owned(), *code), label.clone()).filter(|earlier| earlier != label)
            {
                return Err(Error::new(format!(
                    "in `{name}`, code {code} stands for \"{label}\", and elsewhere for \"{earlier}\""
                ))
                .remedy("read the labels, with value_labels = true"));
            }
        }
        Ok(field)
    }

    /// Adds a file's blocks. `path` is given if there are others.
    fn add(&mut self, contents: Contents, layout: &Layout, path: Option<&Path>, read: &Read) -> Result<()> {
        let Contents { format, names: headings, rows, fields, places, notes } = contents;
        if rows == 0 {
            fail!("it has no rows of data"; "check that the right file was saved, and whole");
        }
        self.formats.insert(format);
        self.notes.extend(notes);
        limits::check_table((rows * layout.periods.len()) as u64, layout.columns.len())?;
        let mut blocks = vec![Table::with_rows(rows); layout.periods.len().max(1)];
        let mut fields = fields.into_iter();
        let mut next = |pile: &mut Self, name: &str, is_varying: bool| {
            let (wanted, field) = fields.next()?;
            let located = |mut error: Error| {
                error = if is_varying {
                    error.within(format!("under `{}`", headings[wanted.position]))
                } else {
                    error
                };
                path.into_iter().fold(error, |error, path| error.within(path.display()))
            };
            match pile.accept(name, field) {
                Ok(field) => return Some(field),
                Err(error) => pile.problems.entry(name.to_owned()).or_insert(located(error)),
            };
            None
        };
        for (Wanted { name, .. }, origin) in &layout.columns {
            match origin {
                Origin::Fixed(_) => {
                    let Some(field) = next(self, name, false) else { continue };
                    blocks.iter_mut().for_each(|block| block.set(name, field.column.clone()));
                    self.labels.extend(field.label.map(|label| (name.clone(), label)));
                }
                Origin::Varying(positions) => {
                    for (block, _) in
                        blocks.iter_mut().zip(positions).filter(|(_, position)| position.is_some())
                    {
                        next(self, name, true).into_iter().for_each(|field| block.set(name, field.column));
                    }
                }
                Origin::Period => {}
            }
        }
        let last_years = match (layout.last_year, fields.next()) {
            (Some(position), Some((_, field))) => {
                let name = &headings[position];
                self.notes.insert(format!("years count back from `{name}` (`last_year` overrides this)"));
                Some(
                    Calendar { name, step: Some(Step::Year), order: None, places: &places }
                        .periods(&field?.column)?
                        .0,
                )
            }
            _ => None,
        };
        for (Wanted { name, .. }, _) in
            layout.columns.iter().filter(|(_, origin)| matches!(origin, Origin::Period))
        {
            for (block, period) in blocks.iter_mut().zip(&layout.periods) {
                block.set(name, period_column(period, last_years.as_ref(), rows));
            }
            self.notes.extend((!layout.is_wide).then(|| format!("`{name}` is the year in each file's name")));
        }

        let varying = layout.columns.iter().filter(|(_, origin)| matches!(origin, Origin::Varying(_)));
        let varying: Vec<&String> = varying.map(|(wanted, _)| &wanted.name).collect();
        if layout.is_wide {
            let (names, periods) = (name_list(&varying), counted(layout.periods.len(), "period"));
            let setting = if read.wide.is_none() { " (`wide` overrides this)" } else { "" };
            self.notes.insert(format!("reshaped {names} from a column for each of {periods}{setting}"));
        }
        for table in blocks {
            let values: Vec<Column> =
                varying.iter().filter_map(|name| table.columns().get(*name).cloned()).collect();
            let mut block = Loaded { table, places: places.clone() };
            if !varying.is_empty() {
                block = block.filter(|row| values.iter().any(|column| !column.is_missing(row)));
                self.empty_rows += rows - block.table.rows();
            }
            self.blocks.push(block);
        }
        Ok(())
    }
}

fn period_column(period: &Period, last_years: Option<&Column>, rows: usize) -> Column {
    match period {
        Period::Named(label) => label
            .parse()
            .map_or_else(|_| Column::text([label]), |year| Column::integer([year]))
            .take(&vec![0; rows]),
        Period::Before(years) => {
            let last = last_years.and_then(Column::numbers);
            Column::integer((0..rows).map(|row| last.map_or(f64::NAN, |last| last[row] - f64::from(*years))))
        }
    }
}
