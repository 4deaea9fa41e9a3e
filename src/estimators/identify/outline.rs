//! The extremes of c'q over many unit vectors q, for each of millions of c.
//!
//! The vectors are gathered in caps of one radius. Only a cap whose centre is within that radius of being as
//! near to c as the nearest centre can hold a better vector.

use super::Direction;
use crate::numerics::algebra::dot;

/// Of a cap's angular radius, about 0.1.
const COSINE: f64 = 0.995;

pub struct Outline {
    /// Each coordinate of all the centres, so that products with them use vector registers.
    centres: Vec<Vec<f64>>,
    /// For each cap, its other vectors end to end.
    members: Vec<Vec<f64>>,
}

impl Outline {
    pub fn new(points: &[Direction]) -> Self {
        let (mut centres, mut members): (Vec<&Direction>, Vec<Vec<f64>>) = Default::default();
        for point in points {
            match centres.iter().position(|centre| centre.dot(point) >= COSINE) {
                Some(cap) => members[cap].extend(point.iter()),
                None => {
                    centres.push(point);
                    members.push(Vec::new());
                }
            }
        }
        let coordinate = |i: usize| centres.iter().map(|centre| centre[i]).collect();
        Self { centres: (0..points[0].len()).map(coordinate).collect(), members }
    }

    /// The least and the greatest c'q. `length` is that of c, and `products` is room to work in.
    pub fn range(&self, c: &[f64], length: f64, products: &mut Vec<f64>) -> [f64; 2] {
        products.clear();
        products.resize(self.members.len(), 0.0);
        for (coordinates, weight) in self.centres.iter().zip(c) {
            products.iter_mut().zip(coordinates).for_each(|(product, x)| *product += weight * x);
        }
        let larger = |best: f64, x: f64| if x > best { x } else { best };
        [-1.0, 1.0].map(|sign| {
            let nearest = products.iter().map(|product| sign * product).fold(f64::MIN, larger);
            // The cosine of the sum of two angles, unless that sum passes half a turn.
            let sines = ((length * length - nearest * nearest).max(0.0) * (1.0 - COSINE * COSINE)).sqrt();
            let reach = if nearest > -COSINE * length { nearest * COSINE - sines } else { f64::MIN };
            let mut best = nearest;
            for (_, cap) in
                products.iter().zip(&self.members).filter(|(product, _)| sign * **product >= reach)
            {
                best = match *c {
                    // The usual case is several times faster when it is spelt out.
                    [x, y, z] => {
                        let points = cap.as_chunks::<3>().0.iter();
                        points.map(|q| sign * (q[0] * x + q[1] * y + q[2] * z)).fold(best, larger)
                    }
                    _ => cap.chunks_exact(c.len()).map(|q| sign * dot(q, c)).fold(best, larger),
                };
            }
            sign * best
        })
    }
}
