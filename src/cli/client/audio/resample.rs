//! Changes any sampling rate to G.711's, with a windowed sinc filter.

use std::collections::VecDeque;
use std::f32::consts::PI;

use super::RATE;

/// The filter's reach to each side, in zero crossings.
const CROSSINGS: usize = 24;
/// Points of the filter's table between two crossings.
const STEPS: usize = 512;
/// The share of the lower rate's band that is kept: 3,600 Hz of G.711's 4,000.
const PASSBAND: f64 = 0.9;

pub struct Resampler {
    /// Input samples for each output sample.
    stride: f64,
    /// Zero crossings for each input sample.
    scale: f64,
    /// One side of the filter.
    table: Vec<f32>,
    window: VecDeque<f32>,
    /// Where the next output sample lies in the window.
    position: f64,
}

impl Resampler {
    pub fn new(from: u32) -> Self {
        let stride = f64::from(from) / f64::from(RATE);
        let tap = |step: usize| {
            let angle = PI * step as f32 / STEPS as f32;
            let edge = angle / CROSSINGS as f32;
            let blackman = 0.42 + 0.5 * edge.cos() + 0.08 * (2.0 * edge).cos();
            if step == 0 { 1.0 } else { blackman * angle.sin() / angle }
        };
        let table = (0..CROSSINGS * STEPS).map(tap).collect();
        let scale = PASSBAND / stride.max(1.0);
        Self { stride, scale, table, window: VecDeque::new(), position: 0.0 }
    }

    /// Takes what it needs from `input`, and gives `None` once that has ended and is used up.
    pub fn next<E>(
        &mut self,
        mut input: impl FnMut() -> Result<Option<f32>, E>,
    ) -> Result<Option<f32>, E> {
        if self.stride == 1.0 {
            return input();
        }
        let reach = CROSSINGS as f64 / self.scale;
        while self.position > reach && self.window.pop_front().is_some() {
            self.position -= 1.0;
        }
        while (self.window.len() as f64) < self.position + reach
            && let Some(sample) = input()?
        {
            self.window.push_back(sample);
        }
        if self.position >= self.window.len() as f64 {
            return Ok(None);
        }
        let weighted = self.window.iter().enumerate().map(|(index, sample)| {
            let step = (index as f64 - self.position).abs() * self.scale * STEPS as f64;
            sample * self.table.get((step + 0.5) as usize).unwrap_or(&0.0)
        });
        let sample = weighted.sum::<f32>() * self.scale as f32;
        self.position += self.stride;
        Ok(Some(sample))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A tenth of a second.
    fn tone(hertz: f32, rate: u32) -> impl Iterator<Item = f32> {
        (0..rate / 10).map(move |index| (2.0 * PI * hertz * index as f32 / rate as f32).sin())
    }

    fn resampled(hertz: f32, rate: u32) -> Vec<f32> {
        let (mut input, mut resampler) = (tone(hertz, rate), Resampler::new(rate));
        std::iter::from_fn(|| resampler.next(|| Ok::<_, ()>(input.next())).unwrap()).collect()
    }

    #[test]
    fn speech_keeps_its_pitch_level_and_length() {
        for rate in [6000, 8000, 11_025, 16_000, 22_050, 44_100, 48_000, 192_000] {
            let output = resampled(2000.0, rate);
            assert!(output.len().abs_diff(800) <= 1, "{rate}: {}", output.len());
            let errors = output.iter().zip(tone(2000.0, RATE)).map(|(a, b)| (a - b).abs());
            assert!(errors.skip(50).take(700).all(|error| error < 0.01), "{rate}");
        }
    }

    #[test]
    fn what_g711_cannot_carry_does_not_fold_back() {
        assert!(resampled(4400.0, 44_100)[50..750].iter().all(|sample| sample.abs() < 0.005));
    }
}
