//! The instrument matrix Z, which is never built whole.
//!
//! Equation rows of one period and form make a block, and a block uses few of Z's columns. Each product with Z
//! lays out those columns densely for a few hundred firms at a time, and sums the pieces in a fixed order.

use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;

use crate::error::{Result, counted, fail};
use crate::numerics::algebra::{Matrix, column, dot, ordered_sum, outer};
use crate::table::{Numbers, Panel};

/// The weight matrix is dense, and its inverse takes time in the cube of this.
const MAX_INSTRUMENTS: usize = 5000;
const MAX_PERIODS: i64 = 1000;
const FIRMS_PER_PIECE: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Form {
    /// In first differences or orthogonal deviations.
    Transformed,
    Level,
}

/// The rows of the stacked equations, in order of firm.
#[derive(Default)]
pub struct Equations {
    pub forms: Vec<Form>,
    pub periods: Vec<i64>,
    /// Each firm's number in the panel, and its rows here.
    pub firms: Vec<(usize, Range<usize>)>,
}

impl Equations {
    pub fn push(&mut self, firm: usize, form: Form, period: i64) {
        let row = self.len();
        match self.firms.last_mut() {
            Some((last, rows)) if *last == firm => rows.end += 1,
            _ => self.firms.push((firm, row..row + 1)),
        }
        self.forms.push(form);
        self.periods.push(period);
    }

    pub fn len(&self) -> usize {
        self.forms.len()
    }

    /// An element of DD', for the first-difference operator D: adjacent rows share one error, with opposite signs.
    pub fn difference_covariance(&self, row: usize, other: usize) -> f64 {
        match (self.periods[row] - self.periods[other]).abs() {
            0 => 2.0,
            1 => -1.0,
            _ => 0.0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LagRange {
    pub first: i64,
    /// `None` for all deeper lags.
    pub last: Option<i64>,
}

/// Lags of one series as instruments for the rows of one form: a column for each period and lag, or, if
/// `collapse` is set, for each lag. A missing value is 0.
pub struct Lagged {
    pub values: Numbers,
    pub lags: LagRange,
    pub form: Form,
    pub collapse: bool,
}

#[derive(Default)]
struct Block {
    /// Where this block's columns are in Z. The standard instruments come first.
    columns: Vec<usize>,
    /// For each of the other columns, where its value is in a firm's calendar: each series over all periods.
    sources: Vec<usize>,
    /// Subtracted from every row.
    centre: Vec<f64>,
}

pub struct Instruments<'a> {
    panel: &'a Panel,
    equations: &'a Equations,
    lagged: Vec<Lagged>,
    /// Instruments with one column each, over the equation rows. They are the first columns of Z.
    standard: Matrix,
    blocks: Vec<Block>,
    block_of_row: Vec<u32>,
    /// The first period, and the number of periods.
    calendar: (i64, usize),
    count: usize,
}

/// Some firms' rows of Z, by block: the equation rows, and their instruments as the columns of a matrix.
struct Piece {
    blocks: Vec<(Vec<usize>, Matrix)>,
    /// For each equation row from the piece's first, its column in its block's matrix.
    places: Vec<usize>,
    first_row: usize,
}

/// Two rows' columns in their blocks' matrices, and the weight of their product.
type Pair = (usize, usize, f64);

impl<'a> Instruments<'a> {
    /// Columns that would be zero in every row are left out.
    pub fn new(
        panel: &'a Panel,
        equations: &'a Equations,
        lagged: Vec<Lagged>,
        standard: Matrix,
    ) -> Result<Self> {
        let (first, last) = panel.span();
        let span = last - first;
        if span >= MAX_PERIODS {
            fail!("the panel spans {} periods, and GMM takes at most {MAX_PERIODS}", span + 1;
                "keep fewer periods, or number them so that they count up by one");
        }
        let slot =
            |row: usize| (equations.forms[row] as i64 * (span + 1) + equations.periods[row] - first) as usize;
        let block_of_row: Vec<u32> = (0..equations.len()).map(|row| slot(row) as u32).collect();
        let mut blocks: Vec<Block> = (0..2 * (span + 1)).map(|_| Block::default()).collect();

        let mut count = 0;
        let standard = {
            let used: Vec<usize> =
                (0..standard.ncols()).filter(|&j| column(&standard, j).iter().any(|x| *x != 0.0)).collect();
            if used.len() == standard.ncols() { standard } else { standard.select_columns(&used) }
        };
        for j in 0..standard.ncols() {
            for (_, &block) in column(&standard, j).iter().zip(&block_of_row).filter(|(x, _)| **x != 0.0) {
                let columns = &mut blocks[block as usize].columns;
                columns.extend((columns.last() != Some(&j)).then_some(j));
            }
            count += 1;
        }

        let (width, periods) = (2 * span as usize + 1, span as usize + 1);
        let occurring = |series: &Lagged| {
            let mut occurs = vec![false; blocks.len() * width];
            let lags = series.lags.first..=series.lags.last.unwrap_or(span);
            for (firm, rows) in &equations.firms {
                for source in panel.rows_of(*firm).filter(|&source| series.values[source].abs() > 0.0) {
                    for row in rows.clone().filter(|&row| equations.forms[row] == series.form) {
                        let lag = equations.periods[row] - panel.period(source);
                        occurs[block_of_row[row] as usize * width + (lag + span) as usize] |=
                            lags.contains(&lag);
                    }
                }
            }
            (0..occurs.len())
                .filter(|&cell| occurs[cell])
                .map(|cell| (cell / width, cell % width))
                .collect::<Vec<_>>()
        };
        let occurrences: Vec<Vec<(usize, usize)>> = lagged.par_iter().map(occurring).collect();
        for (series, cells) in occurrences.into_iter().enumerate() {
            let mut columns = BTreeMap::new();
            for (block, lag) in cells {
                let next = count + columns.len();
                let column =
                    *columns.entry((lag, (!lagged[series].collapse).then_some(block))).or_insert(next);
                blocks[block].sources.push(series * periods + block % periods + span as usize - lag);
                blocks[block].columns.push(column);
            }
            count += columns.len();
        }
        if count > MAX_INSTRUMENTS {
            fail!("there would be {}, and the limit is {MAX_INSTRUMENTS}", counted(count, "instrument");
                "limit the lags that serve as instruments, or collapse them");
        }
        blocks.iter_mut().for_each(|block| block.centre = vec![0.0; block.columns.len()]);
        Ok(Self {
            panel,
            equations,
            lagged,
            standard,
            blocks,
            block_of_row,
            calendar: (first, periods),
            count,
        })
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Subtracts from each instrument its mean over its block's rows. No column may serve two blocks.
    pub fn centre_blocks(&mut self) {
        let sums = self.transpose_times(&Matrix::from_element(self.equations.len(), 1, 1.0));
        let mut sizes = vec![0.0; self.blocks.len()];
        self.block_of_row.iter().for_each(|&block| sizes[block as usize] += 1.0);
        for (block, size) in self.blocks.iter_mut().zip(sizes) {
            block.centre = block.columns.iter().map(|&column| sums[column] / size).collect();
        }
    }

    fn piece_count(&self) -> usize {
        self.equations.firms.len().div_ceil(FIRMS_PER_PIECE)
    }

    fn firms_of(&self, piece: usize) -> &[(usize, Range<usize>)] {
        self.equations.firms.chunks(FIRMS_PER_PIECE).nth(piece).unwrap_or_default()
    }

    fn piece(&self, piece: usize) -> Piece {
        let firms = self.firms_of(piece);
        let mut sizes = vec![0; self.blocks.len()];
        firms
            .iter()
            .flat_map(|(_, rows)| &self.block_of_row[rows.clone()])
            .for_each(|&block| sizes[block as usize] += 1);
        let reserved = |(size, block): (&usize, &Block)| {
            (Vec::with_capacity(*size), Vec::with_capacity(size * block.columns.len()))
        };
        let mut laid_out: Vec<(Vec<usize>, Vec<f64>)> =
            sizes.iter().zip(&self.blocks).map(reserved).collect();
        let ((first, periods), mut places) = (self.calendar, Vec::new());
        let mut calendar = vec![0.0; self.lagged.len() * periods];
        for (firm, rows) in firms {
            calendar.fill(0.0);
            for (series, calendar) in self.lagged.iter().zip(calendar.chunks_mut(periods)) {
                for source in self.panel.rows_of(*firm).filter(|&source| !series.values[source].is_nan()) {
                    calendar[(self.panel.period(source) - first) as usize] = series.values[source];
                }
            }
            for row in rows.clone() {
                let block = &self.blocks[self.block_of_row[row] as usize];
                let (members, values) = &mut laid_out[self.block_of_row[row] as usize];
                places.push(members.len());
                members.push(row);
                let (of_standard, of_lagged) =
                    block.centre.split_at(block.columns.len() - block.sources.len());
                values.extend(
                    block
                        .columns
                        .iter()
                        .zip(of_standard)
                        .map(|(&j, centre)| self.standard[(row, j)] - centre),
                );
                values.extend(
                    block.sources.iter().zip(of_lagged).map(|(&source, centre)| calendar[source] - centre),
                );
            }
        }
        let shape = |((rows, values), block): ((Vec<usize>, Vec<f64>), &Block)| {
            let matrix = Matrix::from_vec(block.columns.len(), rows.len(), values);
            (rows, matrix)
        };
        let first_row = firms.first().map_or(0, |(_, rows)| rows.start);
        Piece { blocks: laid_out.into_iter().zip(&self.blocks).map(shape).collect(), places, first_row }
    }

    /// Z'M.
    pub fn transpose_times(&self, matrix: &Matrix) -> Matrix {
        ordered_sum(self.piece_count(), &|piece| {
            let mut sum = Matrix::zeros(self.count, matrix.ncols());
            for ((rows, values), block) in
                self.piece(piece).blocks.iter().zip(&self.blocks).filter(|(piece, _)| !piece.1.is_empty())
            {
                let product = values * rows_at(matrix, rows);
                add_at(&mut sum, &product, &block.columns, &(0..matrix.ncols()).collect::<Vec<_>>());
            }
            sum
        })
    }

    /// ZA.
    pub fn times(&self, matrix: &Matrix) -> Matrix {
        let local: Vec<Matrix> = self.blocks.iter().map(|block| matrix.select_rows(&block.columns)).collect();
        let rows_of = |piece: usize| {
            let piece = self.piece(piece);
            let mut products = Vec::with_capacity(piece.places.len() * matrix.ncols());
            for (&place, &block) in piece.places.iter().zip(&self.block_of_row[piece.first_row..]) {
                let row = column(&piece.blocks[block as usize].1, place);
                products.extend((0..matrix.ncols()).map(|j| dot(row, column(&local[block as usize], j))));
            }
            products
        };
        // A few pieces at a time, so that the product is in memory only once.
        let (mut product, mut row) = (Matrix::zeros(self.equations.len(), matrix.ncols()), 0);
        for pieces in (0..self.piece_count()).collect::<Vec<_>>().chunks(64) {
            let by_row: Vec<Vec<f64>> = pieces.par_iter().map(|&piece| rows_of(piece)).collect();
            for values in by_row.iter().flat_map(|values| values.chunks(matrix.ncols())) {
                values.iter().enumerate().for_each(|(j, &x)| product[(row, j)] = x);
                row += 1;
            }
        }
        product
    }

    /// The sum over firms of Z'HZ, where `covariance(row, other)` gives H for two rows of one firm.
    pub fn weighted_gram(&self, covariance: impl Fn(usize, usize) -> f64 + Sync) -> Matrix {
        let half = ordered_sum(self.piece_count(), &|number| {
            let piece = self.piece(number);
            let mut pairs: BTreeMap<(u32, u32), Vec<Pair>> = BTreeMap::new();
            for (_, rows) in self.firms_of(number) {
                for (row, other) in
                    rows.clone().flat_map(|row| (row..rows.end).map(move |other| (row, other)))
                {
                    let weight = covariance(row, other) * if row == other { 0.5 } else { 1.0 };
                    if weight != 0.0 {
                        let places = (
                            piece.places[row - piece.first_row],
                            piece.places[other - piece.first_row],
                            weight,
                        );
                        pairs
                            .entry((self.block_of_row[row], self.block_of_row[other]))
                            .or_default()
                            .push(places);
                    }
                }
            }
            let mut sum = Matrix::zeros(self.count, self.count);
            for ((a, b), pairs) in pairs {
                let (left, right) = (&piece.blocks[a as usize].1, &piece.blocks[b as usize].1);
                let (mut weighted, mut others) = (
                    Vec::with_capacity(left.nrows() * pairs.len()),
                    Vec::with_capacity(right.nrows() * pairs.len()),
                );
                for &(own, other, weight) in &pairs {
                    weighted.extend(column(left, own).iter().map(|z| z * weight));
                    others.extend_from_slice(column(right, other));
                }
                add_at(
                    &mut sum,
                    &outer(
                        &Matrix::from_vec(left.nrows(), pairs.len(), weighted),
                        &Matrix::from_vec(right.nrows(), pairs.len(), others),
                    ),
                    &self.blocks[a as usize].columns,
                    &self.blocks[b as usize].columns,
                );
            }
            sum
        });
        half.transpose() + half
    }

    /// The sum over firms of (Z'e)(Z'e)', which estimates the covariance of the moments.
    pub fn moment_covariance(&self, errors: &[f64]) -> Matrix {
        ordered_sum(self.piece_count(), &|number| {
            let (piece, firms) = (self.piece(number), self.firms_of(number));
            let mut moments = Matrix::zeros(self.count, firms.len());
            for (own, (_, rows)) in moments.as_mut_slice().chunks_mut(self.count).zip(firms) {
                for row in rows.clone() {
                    let block = self.block_of_row[row] as usize;
                    let values = column(&piece.blocks[block].1, piece.places[row - piece.first_row]);
                    values
                        .iter()
                        .zip(&self.blocks[block].columns)
                        .for_each(|(z, &j)| own[j] += z * errors[row]);
                }
            }
            outer(&moments, &moments)
        })
    }
}

/// Several times quicker than nalgebra's `select_rows`.
fn rows_at(matrix: &Matrix, rows: &[usize]) -> Matrix {
    let mut values = Vec::with_capacity(rows.len() * matrix.ncols());
    for column in (0..matrix.ncols()).map(|j| column(matrix, j)) {
        values.extend(rows.iter().map(|&row| column[row]));
    }
    Matrix::from_vec(rows.len(), matrix.ncols(), values)
}

fn add_at(sum: &mut Matrix, part: &Matrix, rows: &[usize], columns: &[usize]) {
    for (j, &target) in columns.iter().enumerate() {
        column(part, j).iter().zip(rows).for_each(|(x, &row)| sum[(row, target)] += x);
    }
}
