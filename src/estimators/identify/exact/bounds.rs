//! Exact bounds of c'q over the admissible values of one column q.
//!
//! That region's boundary is made of two kinds of curve. Great circles: where a restriction on q binds, or two
//! on one other column bind together. Conics q'Mq = 0: where one binds on each of the other two columns. So an
//! extreme is c itself, a stationary point along one curve, or a crossing of two, and there are finitely many.

use nalgebra::{Matrix3, Vector2};

use super::arc::frame;
use super::{Cones, Vector};
use crate::numerics::polynomial::{multiply, roots_and_turns};

/// Shorter vectors have no reliable direction.
const TINY: f64 = 1e-9;
/// Between the points of an outline. A smooth extreme is missed by about an eighth of its square.
const SPACING: f64 = 0.01;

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
    normals: [Vector; 2],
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
        let admits = |q: &Vector| cones.completed(self.column, q).is_some();
        directions.into_iter().filter_map(|v| v.try_normalize(TINY)).flat_map(|q| [q, -q]).filter(admits)
    }

    fn stationary_points(&self, c: &Vector) -> Vec<Vector> {
        let on_circles = self.circles.iter().map(|normal| c - normal * normal.dot(c));
        on_circles
            .chain(self.conics.iter().flat_map(|conic| conic.stationary_points(c)))
            .chain([*c])
            .collect()
    }

    /// The admissible points at which the product with `objective` is least and greatest.
    pub fn extremes(&self, cones: &Cones, objective: &Vector) -> [Vector; 2] {
        let first = self.corners[0];
        // Dividing by the largest element first keeps the squares of a distant response within range.
        let c = (objective / objective.amax()).normalize();
        if !c.iter().all(|x| x.is_finite()) {
            return [first; 2];
        }
        let candidates =
            self.admissible(cones, self.stationary_points(&c)).chain(self.corners.iter().copied());
        candidates.fold([first; 2], |[low, high], q| {
            let value = c.dot(&q);
            [if value < c.dot(&low) { q } else { low }, if value > c.dot(&high) { q } else { high }]
        })
    }

    /// The corners, and the points of every curve that lie on the boundary, no more than [`SPACING`] apart.
    pub fn outline(&self, cones: &Cones) -> Vec<Vector> {
        let mut points = Vec::new();
        for normal in self.circles.iter().chain(cones.planar.then_some(&Vector::z())) {
            let (e, f) = frame(normal);
            trace(&|direction| e * direction.x + f * direction.y, &mut points);
        }
        for Conic { normals: [a, b], .. } in &self.conics {
            // With one column v orthogonal to a, the other is along b x v, which leaves b less its part along v.
            let (e, f) = frame(a);
            let point = |direction: Vector2<f64>| {
                let v = e * direction.x + f * direction.y;
                (b - v * v.dot(b)).normalize()
            };
            trace(&point, &mut points);
        }
        let is_inside = |q: &Vector| {
            let (e, f) = frame(q);
            [e, -e, f, -f].iter().all(|step| cones.completed(self.column, &(q + step * 1e-6)).is_some())
        };
        let boundary = self.admissible(cones, points).filter(|q| cones.planar || !is_inside(q));
        boundary.chain(self.corners.iter().copied()).collect()
    }
}

/// Adds points of a curve that half a turn of a unit vector draws; their opposites are the rest of it.
fn trace(curve: &dyn Fn(Vector2<f64>) -> Vector, points: &mut Vec<Vector>) {
    let eighths = [(1.0, 0.0), (1.0, 1.0), (0.0, 1.0), (-1.0, 1.0), (-1.0, 0.0)];
    let ends = eighths.map(|(x, y)| Vector2::new(x, y).normalize()).map(|end| (end, curve(end)));
    let mut pieces: Vec<_> = ends.windows(2).map(|pair| (pair[0], pair[1])).collect();
    while let Some((from, to)) = pieces.pop() {
        if (from.1 - to.1).norm() > SPACING && (from.0 - to.0).norm() > 1e-12 {
            let middle = (from.0 + to.0).normalize();
            let middle = (middle, curve(middle));
            pieces.extend([(from, middle), (middle, to)]);
        } else {
            points.push(from.1);
        }
    }
}

fn pairs(vectors: &[Vector]) -> impl Iterator<Item = (&Vector, &Vector)> {
    vectors.iter().enumerate().flat_map(|(i, a)| vectors[..i].iter().map(move |b| (a, b)))
}

impl Conic {
    fn new(a: &Vector, b: &Vector) -> Self {
        let cosine = a.dot(b);
        Self {
            normals: [*a, *b],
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
