//! An axis: its range, and round ticks.

#[derive(Clone)]
pub struct Axis {
    low: f64,
    high: f64,
    /// Values, with their labels.
    pub ticks: Vec<(f64, String)>,
    /// Its values are positions in a list of names.
    pub is_categorical: bool,
}

impl Axis {
    pub fn of_names(names: &[String]) -> Self {
        let ticks = names.iter().enumerate().map(|(place, name)| (place as f64, name.clone())).collect();
        Self { low: -0.5, high: names.len() as f64 - 0.5, ticks, is_categorical: true }
    }

    /// An axis that covers the values that are not missing, with a margin, and at most about `room` ticks.
    /// `from_zero` makes zero part of it, and an end with no margin.
    pub fn covering(values: impl Iterator<Item = f64>, room: f64, from_zero: bool) -> Self {
        let (mut least, mut most, mut is_whole) =
            if from_zero { (0.0, 0.0, true) } else { (f64::MAX, f64::MIN, true) };
        for x in values.filter(|x| !x.is_nan()).map(|x| x.clamp(-1e300, 1e300)) {
            (least, most, is_whole) = (x.min(least), x.max(most), is_whole && x.fract() == 0.0);
        }
        if most - least <= (1e-9 * most.abs()).max(1e-300) {
            let (middle, reach) = if least > most || most.abs() < 1e-290 {
                (0.0, 1.0)
            } else {
                (most, if is_whole { 1.0_f64.max(1e-3 * most.abs()) } else { 0.1 * most.abs() })
            };
            (least, most) = (middle - reach, middle + reach);
        }
        let margin = |end: f64| if from_zero && end == 0.0 { 0.0 } else { 0.05 * (most - least) };
        let (low, high) = (least - margin(least), most + margin(most));
        let rough = (high - low) / room.max(3.0);
        let power = libm::pow(10.0, libm::log10(rough).floor());
        let step = [1.0, 2.0, 5.0, 10.0]
            .map(|multiple| multiple * power)
            .into_iter()
            .find(|step| *step >= 0.85 * rough)
            .unwrap_or(10.0 * power);
        // One tick gives no scale.
        let has_two_ticks = (high / step).floor() > (low / step).ceil();
        let step = if has_two_ticks { step } else { step * if step == 5.0 * power { 0.4 } else { 0.5 } };
        let step = if is_whole { step.max(1.0) } else { step };
        let decimals = (-(libm::log10(step) + 1e-9).floor()).max(0.0) as usize;
        let size = low.abs().max(high.abs());
        let label = |x: f64| match x {
            0.0 if decimals > 5 || size >= 1e7 => "0".to_owned(),
            _ if decimals > 5 || size >= 1e7 => {
                format!("{x:.*e}", (libm::log10(size).floor() - libm::log10(step).floor()) as usize)
            }
            _ => format!("{x:.decimals$}"),
        };
        let ticks = ((low / step).ceil() as i64..=(high / step).floor() as i64)
            .map(|count| count as f64 * step)
            .map(|x| (x, label(x).replace('-', "−")));
        Self { low, high, ticks: ticks.collect(), is_categorical: false }
    }

    /// Where a value lies between the axis's ends, which are drawn at `start` and `end`.
    pub fn place(&self, value: f64, (start, end): (f64, f64)) -> f64 {
        start + (end - start) * ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    pub fn crosses_zero(&self) -> bool {
        !self.is_categorical && self.low < 0.0 && self.high > 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_distinct_at_any_scale() {
        let labels = |values: &[f64]| {
            Axis::covering(values.iter().copied(), 5.0, false)
                .ticks
                .into_iter()
                .map(|tick| tick.1)
                .collect::<Vec<_>>()
        };
        assert_eq!(labels(&[-0.13, 0.31]), ["−0.1", "0.0", "0.1", "0.2", "0.3"]);
        assert_eq!(labels(&[2001.0, 2002.0]), ["2001", "2002"]);
        assert_eq!(labels(&[0.0, 2.1e9]), ["0", "5.0e8", "1.0e9", "1.5e9", "2.0e9"]);
        assert_eq!(Axis::covering([1.0, 9.0].into_iter(), 3.0, false).ticks.len(), 4, "2, 4, 6 and 8");
        for values in [&[][..], &[0.0], &[7.5], &[1e-200, 3e-200], &[-1e308, 1e308], &[1e9, 1e9 + 30.0]] {
            let mut labels = labels(values);
            let count = labels.len();
            labels.dedup();
            assert!((2..=7).contains(&count) && labels.len() == count, "{values:?}: {labels:?}");
        }
    }
}
