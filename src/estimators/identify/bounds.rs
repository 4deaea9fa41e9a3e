//! Exact bounds of c'q over the admissible values of one column q.
//!
//! That region's boundary is made of two kinds of curve. Great circles: where a restriction on q binds, or two
//! on one other column bind together. Conics q'Mq = 0: where one binds on each of the other two columns. So an
//! extreme is c itself, a stationary point along one curve, or a crossing of two, and there are finitely many.

use nalgebra::Matrix3;

use super::arc::frame;
use super::{Cones, Vector};
use crate::numerics::polynomial::{multiply, roots_and_turns};

/// Shorter vectors have no reliable direction.
const TINY: f64 = 1e-9;

pub struct Region {
    column: usize,
    /// The normals of the great circles.
    circles: Vec<Vector>,
    conics: Vec<Conic>,
    /// The admissible candidates that do not depend on the objective.
    pub corners: Vec<Vector>,
}

/// q'Mq = 0, with M = (ab' + ba')/2 - (a'b) I: the axes q about which the other two columns, orthogonal to
/// the unit normals a and b, can be orthogonal to each other.
struct Conic {
    matrix: Matrix3<f64>,
    eigenvectors: Matrix3<f64>,
    eigenvalues: Vector,
}

impl Region {
    pub fn new(cones: &Cones, column: usize) -> Self {
        let [own, next, last] = [0, 1, 2].map(|offset| &cones.normals[(column + offset) % 3]);
        let mut region = Self { column, circles: Vec::new(), conics: Vec::new(), corners: Vec::new() };
        let mut points: Vec<Vector> = next.iter().chain(last).copied().collect();
        if cones.planar {
            // The two columns are at right angles, so the other's restrictions bind where q is their normal.
            points.extend(own.iter().map(|normal| normal.cross(&Vector::z())).chain([Vector::x()]));
        } else {
            let edges = |normals: &[Vector]| pairs(normals).map(|(a, b)| a.cross(b)).collect::<Vec<_>>();
            region.circles = [own.clone(), edges(next), edges(last)].concat();
            for (a, b) in next.iter().flat_map(|a| last.iter().map(move |b| (a, b))) {
                // Orthogonal normals make the conic a pair of circles; parallel ones, a point already listed.
                if a.dot(b).abs() < TINY {
                    region.circles.extend([a, b]);
                } else if a.cross(b).norm() > TINY {
                    region.conics.push(Conic::new(a, b));
                }
            }
            region.circles = region.circles.iter().filter_map(|normal| normal.try_normalize(TINY)).collect();
            points.extend(pairs(&region.circles).map(|(a, b)| a.cross(b)));
            points.extend(
                region
                    .circles
                    .iter()
                    .flat_map(|circle| region.conics.iter().flat_map(|conic| conic.crossings(circle))),
            );
            // A region with no corners, such as a half-sphere, is still not empty.
            points.extend(region.stationary_points(&Vector::new(1.0, 0.7, 0.3).normalize()));
            points.extend(region.circles.iter().map(|normal| frame(normal).0));
        }
        region.corners = region.admissible(cones, points).collect();
        region
    }

    pub fn is_empty(&self) -> bool {
        self.corners.is_empty()
    }

    fn admissible<'a>(
        &'a self,
        cones: &'a Cones,
        directions: Vec<Vector>,
    ) -> impl Iterator<Item = Vector> + 'a {
        let admits = |q: &Vector| match cones.planar {
            true => {
                let other = q.cross(&Vector::z());
                cones.allows(self.column, q)
                    && [other, -other].iter().any(|other| cones.allows(1 - self.column, other))
            }
            false => cones.admits(self.column, q),
        };
        directions.into_iter().filter_map(|v| v.try_normalize(TINY)).flat_map(|q| [q, -q]).filter(admits)
    }

    fn stationary_points(&self, c: &Vector) -> Vec<Vector> {
        let on_circles = self.circles.iter().map(|normal| c - normal * normal.dot(c));
        on_circles
            .chain(self.conics.iter().flat_map(|conic| conic.stationary_points(c)))
            .chain([*c])
            .collect()
    }

    pub fn extremes(&self, cones: &Cones, objective: &Vector) -> (f64, f64) {
        let Some(c) = objective.try_normalize(0.0) else { return (0.0, 0.0) };
        let candidates =
            self.admissible(cones, self.stationary_points(&c)).chain(self.corners.iter().copied());
        candidates
            .map(|q| objective.dot(&q))
            .fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(x), high.max(x)))
    }
}

fn pairs(vectors: &[Vector]) -> impl Iterator<Item = (&Vector, &Vector)> {
    vectors.iter().enumerate().flat_map(|(i, a)| vectors[..i].iter().map(move |b| (a, b)))
}

impl Conic {
    fn new(a: &Vector, b: &Vector) -> Self {
        let cosine = a.dot(b);
        Self {
            matrix: (a * b.transpose() + b * a.transpose()) * 0.5 - Matrix3::identity() * cosine,
            eigenvectors: Matrix3::from_columns(&[a + b, a - b, a.cross(b)].map(|v| v.normalize())),
            eigenvalues: Vector::new(0.5 * (1.0 - cosine), -0.5 * (1.0 + cosine), -cosine),
        }
    }

    /// On the circle, q = xe + yf, and the conic is a x^2 + 2b xy + c y^2 = 0.
    fn crossings(&self, normal: &Vector) -> Vec<Vector> {
        let (e, f) = frame(normal);
        let (a, b, c) = (e.dot(&(self.matrix * e)), e.dot(&(self.matrix * f)), f.dot(&(self.matrix * f)));
        // A tangent's discriminant may round below zero; a false crossing is only one more point to test.
        let root = -b - (b * b - a * c).max(0.0).sqrt().copysign(b);
        [e * root + f * a, e * c + f * root].iter().filter_map(|v| v.try_normalize(0.0)).collect()
    }

    /// Lagrange's condition gives q = (M + kappa I)^-1 c, and q'Mq = 0 is then a quartic in kappa.
    fn stationary_points(&self, objective: &Vector) -> Vec<Vector> {
        let (m, c) = (&self.eigenvalues, self.eigenvectors.tr_mul(objective));
        let mut quartic = [0.0; 5];
        let mut points = Vec::new();
        for r in 0..3 {
            let (s, t) = ((r + 1) % 3, (r + 2) % 3);
            let product = multiply(&[m[s], 1.0], &[m[t], 1.0]);
            quartic
                .iter_mut()
                .zip(multiply(&product, &product))
                .for_each(|(sum, term)| *sum += m[r] * c[r] * c[r] * term);
            // As c[r] nears 0, two roots merge at kappa = -m[r], and q[r] is whatever puts q on the conic.
            if c[r].abs() < 1e-4 {
                let mut q = Vector::from_fn(|i, _| if i == r { 0.0 } else { c[i] / (m[i] - m[r]) });
                let height = (-(m[s] * q[s] * q[s] + m[t] * q[t] * q[t]) / m[r]).sqrt();
                points.extend([height, -height].map(|height| {
                    q[r] = height;
                    q
                }));
            }
        }
        points.extend(
            roots_and_turns(&quartic, 1e9)
                .into_iter()
                .map(|kappa| Vector::from_fn(|r, _| c[r] / (m[r] + kappa))),
        );
        points.iter().filter_map(|q| self.nearest(self.eigenvectors * q)).collect()
    }

    /// Newton steps onto the conic, since a root near a pole gives q only roughly.
    fn nearest(&self, start: Vector) -> Option<Vector> {
        let mut q = start.try_normalize(0.0)?;
        for _ in 0..2 {
            let gradient = self.matrix * q;
            q = (q - gradient * (0.5 * q.dot(&gradient) / gradient.norm_squared())).normalize();
        }
        q.iter().all(|x| x.is_finite()).then_some(q)
    }
}
