//! Series differ in dashes and markers as well as in colour, and fills in lightness, so that a figure survives
//! colour blindness and grey print.

use std::f64::consts::TAU;

use crate::exhibits::drawing::{Colour, Paint, Point};

pub const MAX_SERIES: usize = 8;
pub const GRID: Colour = [0xe4; 3];
pub const MUTED: Colour = [0x59; 3];

/// From Okabe and Ito's palette.
const COLOURS: [Colour; MAX_SERIES] = [
    [0x00, 0x5a, 0x8f],
    [0xd5, 0x5e, 0x00],
    [0x1a; 3],
    [0x00, 0x9e, 0x73],
    [0xe6, 0x9f, 0x00],
    [0xcc, 0x79, 0xa7],
    [0x56, 0xb4, 0xe9],
    [0x80; 3],
];
const DASHES: [&[f64]; 4] = [&[], &[5.0, 2.0], &[1.2, 1.6], &[6.0, 1.6, 1.2, 1.6]];

pub fn colour(series: usize) -> Colour {
    COLOURS[series % MAX_SERIES]
}

pub fn line(series: usize) -> Paint {
    Paint::Stroke(colour(series), 1.3, DASHES[(series + series / 4) % 4])
}

/// A circle, a square, a triangle or a diamond; from the fifth series on, hollow.
pub fn marker(series: usize, (x, y): Point, size: f64) -> (Vec<Point>, Paint) {
    let (corners, turn, scale) =
        [(14, 0.0, 1.0), (4, 0.125, 1.25), (3, 0.75, 1.4), (4, 0.0, 1.3)][series % 4];
    let corner = |corner: i32| {
        let angle = TAU * (turn + f64::from(corner) / f64::from(corners));
        (x + scale * size * libm::cos(angle), y + scale * size * libm::sin(angle))
    };
    (
        (0..=corners).map(corner).collect(),
        if series < 4 { Paint::Fill(colour(series)) } else { Paint::Stroke(colour(series), 0.8, &[]) },
    )
}

/// From pale at 0 to dark at 1, steadily darker on the way.
pub fn shade(level: f64) -> Colour {
    const STOPS: [[f64; 3]; 5] = [
        [255.0, 251.0, 224.0],
        [176.0, 220.0, 190.0],
        [80.0, 170.0, 190.0],
        [35.0, 100.0, 160.0],
        [10.0, 35.0, 90.0],
    ];
    let position = level.clamp(0.0, 1.0) * 4.0;
    let stop = (position as usize).min(3);
    [0, 1, 2].map(|channel| {
        (STOPS[stop][channel] + (position - stop as f64) * (STOPS[stop + 1][channel] - STOPS[stop][channel]))
            as u8
    })
}

pub fn bar(series: usize, count: usize) -> Colour {
    shade(if count == 1 { 0.7 } else { 0.9 - 0.72 * series as f64 / (count - 1) as f64 })
}
