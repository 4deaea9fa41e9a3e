//! With one column of Q fixed, the other two turn about it, and the angle is all that is left to choose.

use std::f64::consts::{FRAC_PI_2, TAU};

use libm::{atan2, cos, sin};
use nalgebra::{Matrix3, Vector2};

use super::{Cones, Vector};

/// How far a weak inequality may fail by rounding.
pub const SLACK: f64 = 1e-10;

/// The orthogonal matrices of one determinant whose column `fixed` is `axis`. At angle t the next column is
/// e cos t + f sin t, and the last is `hand` (f cos t - e sin t).
#[derive(Clone, Copy)]
pub struct Turn {
    pub fixed: usize,
    pub axis: Vector,
    pub hand: f64,
    e: Vector,
    f: Vector,
}

/// Two unit vectors that complete a right-handed frame with the unit vector `axis`.
pub fn frame(axis: &Vector) -> (Vector, Vector) {
    let e = axis.cross(&Vector::ith(axis.iamin(), 1.0)).normalize();
    (e, axis.cross(&e))
}

impl Cones {
    /// Whether `q` meets the restrictions of its own column.
    pub fn allows(&self, column: usize, q: &Vector) -> bool {
        self.normals[column].iter().all(|normal| normal.dot(q) >= -SLACK)
    }

    /// An admissible Q that has `q` as this column, if there is one.
    pub fn completed(&self, column: usize, q: &Vector) -> Option<Matrix3<f64>> {
        if !self.allows(column, q) {
            return None;
        }
        if self.planar {
            let other = q.cross(&Vector::z());
            let other = [other, -other].into_iter().find(|other| self.allows(1 - column, other))?;
            let [first, second] = if column == 0 { [*q, other] } else { [other, *q] };
            return Some(Matrix3::from_columns(&[first, second, Vector::z()]));
        }
        Turn::both(column, q).iter().find_map(|turn| Some(turn.towards(turn.possible_angle(self)?)))
    }
}

impl Turn {
    pub fn both(fixed: usize, axis: &Vector) -> [Self; 2] {
        let (e, f) = frame(axis);
        [1.0, -1.0].map(|hand| Self { fixed, axis: *axis, hand, e, f })
    }

    /// (a, b) such that v'q = a cos t + b sin t, for the column q that is `offset` (1 or 2) after the fixed one.
    pub fn wave(&self, offset: usize, v: &Vector) -> Vector2<f64> {
        let (along_e, along_f) = (v.dot(&self.e), v.dot(&self.f));
        if offset == 1 { Vector2::new(along_e, along_f) } else { Vector2::new(along_f, -along_e) * self.hand }
    }

    /// Each restriction on the turning columns allows the half circle around its wave. One whose normal is
    /// the axis holds with equality at every angle.
    fn waves(&self, cones: &Cones) -> impl Iterator<Item = Vector2<f64>> {
        let of_column = move |offset: usize| {
            cones.normals[(self.fixed + offset) % 3].iter().map(move |normal| self.wave(offset, normal))
        };
        of_column(1).chain(of_column(2)).filter(|wave| wave.norm_squared() > SLACK * SLACK)
    }

    /// The cosine and sine of an admissible angle. Half circles that meet at all meet at an end of one of them.
    /// This holds for single points too, which is where the set's bounds lie.
    fn possible_angle(&self, cones: &Cones) -> Option<Vector2<f64>> {
        let waves: Vec<Vector2<f64>> = self.waves(cones).collect();
        let ends =
            waves.iter().map(|wave| Vector2::new(-wave.y, wave.x).normalize()).flat_map(|end| [end, -end]);
        let found = { ends }.find(|end| waves.iter().all(|wave| wave.dot(end) >= -SLACK));
        found.or(waves.is_empty().then(Vector2::x))
    }

    /// The admissible angles, if they have some width.
    pub fn arc(&self, cones: &Cones) -> Option<(f64, f64)> {
        let mut centres = self.waves(cones).map(|wave| atan2(wave.y, wave.x));
        let Some(first) = centres.next() else { return Some((0.0, TAU)) };
        centres.try_fold((first - FRAC_PI_2, first + FRAC_PI_2), |(low, high), centre| {
            let centre = nearest_turn(centre, 0.5 * (low + high));
            Some((low.max(centre - FRAC_PI_2), high.min(centre + FRAC_PI_2))).filter(|(low, high)| low < high)
        })
    }

    pub fn at(&self, angle: f64) -> Matrix3<f64> {
        self.towards(Vector2::new(cos(angle), sin(angle)))
    }

    fn towards(&self, direction: Vector2<f64>) -> Matrix3<f64> {
        let (c, s) = (direction.x, direction.y);
        let mut columns = [self.axis, self.e * c + self.f * s, (self.f * c - self.e * s) * self.hand];
        columns.rotate_right(self.fixed);
        Matrix3::from_columns(&columns)
    }
}

/// `angle`, plus the whole turns that bring it nearest to `target`.
pub fn nearest_turn(angle: f64, target: f64) -> f64 {
    angle + TAU * ((target - angle) / TAU).round()
}
