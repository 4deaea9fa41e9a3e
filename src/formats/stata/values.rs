//! A Stata file's rows to columns.

use dta::stata::dta::byte_order::ByteOrder;
use dta::stata::dta::release::Release;
use dta::stata::dta::variable_type::VariableType;
use rayon::prelude::*;

use super::damaged;
use super::parts::{Parts, text, unsigned, width};
use crate::error::Result;
use crate::table::{Column, Text};

/// So many rows stay in the processor's cache while each column is taken from them.
const BLOCK_BYTES: usize = 1 << 19;

/// A variable's place in a row.
#[derive(Clone, Copy)]
struct Slot {
    kind: VariableType,
    offset: usize,
    width: usize,
}

/// Some whole rows.
#[derive(Clone, Copy)]
struct Block<'a> {
    bytes: &'a [u8],
    row_bytes: usize,
    order: ByteOrder,
}

impl<'a> Block<'a> {
    #[inline]
    fn cells(self, offset: usize, width: usize) -> impl Iterator<Item = &'a [u8]> {
        self.bytes.chunks_exact(self.row_bytes).map(move |row| &row[offset..offset + width])
    }

    /// Each type's 27 largest values are `.` and then `.a` to `.z`. Says whether there is one of the latter.
    #[inline]
    fn fill<const WIDTH: usize>(
        self,
        offset: usize,
        values: &mut [f64],
        dot: f64,
        number: impl Fn(u64) -> f64,
    ) -> bool {
        let mut has_codes = false;
        for (value, cell) in values.iter_mut().zip(self.cells(offset, WIDTH)) {
            let x = number(unsigned(cell, self.order));
            has_codes |= x > dot;
            *value = if x < dot && x.is_finite() { x + 0.0 } else { f64::NAN };
        }
        has_codes
    }

    fn numbers(self, Slot { kind, offset, .. }: Slot, values: &mut [f64]) -> bool {
        let (float_dot, double_dot) = (f32::from_bits(0x7F << 24).into(), f64::from_bits(0x7FE << 52));
        match kind {
            VariableType::Byte => self.fill::<1>(offset, values, 101.0, |bits| (bits as i8).into()),
            VariableType::Int => self.fill::<2>(offset, values, 32_741.0, |bits| (bits as i16).into()),
            VariableType::Long => {
                self.fill::<4>(offset, values, 2_147_483_621.0, |bits| (bits as i32).into())
            }
            VariableType::Float => {
                self.fill::<4>(offset, values, float_dot, |bits| f32::from_bits(bits as u32).into())
            }
            _ => self.fill::<8>(offset, values, double_dot, f64::from_bits),
        }
    }
}

impl Slot {
    fn is_text(&self) -> bool {
        matches!(self.kind, VariableType::FixedString(_) | VariableType::LongString)
    }
}

impl Parts<'_> {
    /// The variables at `positions`, each with whether it has some of `.a` to `.z`.
    pub fn columns(&self, positions: &[usize]) -> Result<Vec<(Column, bool)>> {
        let (mut slots, mut row_bytes) = (Vec::new(), 0);
        for variable in &self.variables {
            slots.push(Slot { kind: variable.variable_type(), offset: row_bytes, width: width(variable) });
            row_bytes += width(variable);
        }
        let (rows, row_bytes) = (self.header.observation_count() as usize, row_bytes.max(1));
        let block_rows = (BLOCK_BYTES / row_bytes).max(64);
        let block = |bytes| Block { bytes, row_bytes, order: self.header.byte_order() };
        let blocks: Vec<Block> = self.rows.chunks(block_rows * row_bytes).map(block).collect();

        let numeric: Vec<Slot> =
            positions.iter().map(|&at| slots[at]).filter(|slot| !slot.is_text()).collect();
        let mut values: Vec<Vec<f64>> = numeric.iter().map(|_| vec![0.0; rows]).collect();
        let mut pieces: Vec<_> = values.iter_mut().map(|values| values.chunks_mut(block_rows)).collect();
        let shares: Vec<Vec<&mut [f64]>> =
            blocks.iter().map(|_| pieces.iter_mut().filter_map(Iterator::next).collect()).collect();
        let fill = |(block, share): (&Block, Vec<&mut [f64]>)| -> Vec<bool> {
            numeric.iter().zip(share).map(|(slot, values)| block.numbers(*slot, values)).collect()
        };
        let has_codes: Vec<Vec<bool>> = blocks.par_iter().zip(shares).map(fill).collect();

        let mut numbers = values.into_iter().enumerate().map(|(place, values)| {
            (Column::Number(values.into()), has_codes.iter().any(|block| block[place]))
        });
        let column = |&position: &usize| match (!slots[position].is_text()).then(|| numbers.next()).flatten()
        {
            Some(numbers) => Ok(numbers),
            None => {
                let pieces = blocks.par_iter().map(|block| self.texts(*block, slots[position]));
                Ok((Column::Text(Text::concat(&pieces.collect::<Result<Vec<_>>>()?)), false))
            }
        };
        positions.iter().map(column).collect()
    }

    fn texts(&self, block: Block, slot: Slot) -> Result<Text> {
        // A strL's cell is its key: a variable's number, and then a row's.
        let variable_bytes = match self.header.release() {
            Release::V117 => 4,
            Release::V118 => 2,
            _ => 3,
        };
        let stored = |cell| {
            if slot.kind != VariableType::LongString {
                return Ok(text(cell));
            }
            match (
                unsigned(&cell[..variable_bytes], block.order),
                unsigned(&cell[variable_bytes..], block.order),
            ) {
                (0, 0) => Ok("".into()),
                key => self
                    .long_strings
                    .get(&key)
                    .map(|bytes| text(bytes))
                    .ok_or_else(|| damaged("a long string is absent")),
            }
        };
        let cells = block.cells(slot.offset, slot.width).map(stored).collect::<Result<Vec<_>>>()?;
        Ok(Text::new(cells.iter().map(|cell| Some(&**cell))))
    }
}
