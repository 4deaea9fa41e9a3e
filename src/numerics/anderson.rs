//! Anderson acceleration of a fixed-point iteration (Walker and Ni 2011).

use std::collections::VecDeque;

use super::algebra::{Factor, Matrix, dot};

pub struct Anderson {
    depth: usize,
    /// The last image and residual.
    last: Option<(Vec<f64>, Vec<f64>)>,
    /// Their changes from each step to the next, oldest first.
    changes: VecDeque<(Vec<f64>, Vec<f64>)>,
    /// The products of the residuals' changes with each other, by rows of the lower triangle.
    products: VecDeque<VecDeque<f64>>,
}

impl Anderson {
    pub fn new(depth: usize) -> Self {
        Self { depth, last: None, changes: VecDeque::new(), products: VecDeque::new() }
    }

    /// Forgets the past, so that the next step is a plain one.
    pub fn restart(&mut self) {
        *self = Self::new(self.depth);
    }

    /// The next point, from the `image` of the last one and its `residual`, image less point. The residual may be
    /// zero in the coordinates that should not steer.
    pub fn step(&mut self, image: Vec<f64>, residual: Vec<f64>) -> Vec<f64> {
        if let Some((old_image, old_residual)) = self.last.take() {
            if self.changes.len() == self.depth {
                self.changes.pop_front();
                self.products.pop_front();
                self.products.iter_mut().for_each(|row| _ = row.pop_front());
            }
            let less = |new: &[f64], mut old: Vec<f64>| {
                old.iter_mut().zip(new).for_each(|(old, new)| *old = new - *old);
                old
            };
            self.changes.push_back((less(&image, old_image), less(&residual, old_residual)));
            let newest = &self.changes[self.changes.len() - 1].1;
            self.products.push_back(self.changes.iter().map(|(_, change)| dot(change, newest)).collect());
        }
        let count = self.changes.len();
        let gram = Matrix::from_fn(count, count, |i, j| self.products[i.max(j)][i.min(j)]);
        let right = Matrix::from_fn(count, 1, |i, _| dot(&self.changes[i].1, &residual));
        let mut next = image.clone();
        if count > 0 {
            for (weight, (change, _)) in Factor::new(&gram).solve(&right).iter().zip(&self.changes) {
                next.iter_mut().zip(change).for_each(|(x, change)| *x -= weight * change);
            }
        }
        self.last = Some((image, residual));
        next
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::assert_close;

    /// On a linear map of n coordinates it is GMRES, and ends in n steps; plain iteration would need 2,000.
    #[test]
    fn a_linear_map_is_solved_in_as_many_steps_as_it_has_coordinates() {
        let (rates, mut anderson, mut point) = ([0.99, 0.5, -0.8], Anderson::new(3), vec![0.0; 3]);
        for _ in 0..4 {
            let image: Vec<f64> = point.iter().zip(rates).map(|(x, rate)| rate * x + 1.0).collect();
            let residual = image.iter().zip(&point).map(|(image, x)| image - x).collect();
            point = anderson.step(image, residual);
        }
        point.iter().zip(rates).for_each(|(x, rate)| assert_close(rate, *x, 1.0 / (1.0 - rate), 1e-6));
    }
}
