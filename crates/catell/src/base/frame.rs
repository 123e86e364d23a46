//! Celestial frames, and rotations between them.

use std::f64::consts::PI;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::error::{Error, Result, refuse};

/// A celestial frame, at J2000.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Frame {
    /// Right ascension and declination.
    Equatorial,
    /// Galactic longitude and latitude.
    Galactic,
    /// Ecliptic longitude and latitude.
    Ecliptic,
}

impl std::str::FromStr for Frame {
    type Err = Error;

    /// Takes a frame's name, or the letter of a HEALPix header.
    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_lowercase().as_str() {
            "c" | "q" | "eq" | "equ" | "equatorial" | "cel" | "celestial" | "icrs" | "fk5"
            | "j2000" => Ok(Self::Equatorial),
            "g" | "gal" | "galactic" => Ok(Self::Galactic),
            "e" | "ecl" | "ecliptic" | "barycentricmeanecliptic" => Ok(Self::Ecliptic),
            _ => {
                refuse!("unknown frame {text:?}; use \"equatorial\", \"galactic\" or \"ecliptic\"")
            }
        }
    }
}

pub(crate) type Direction = [f64; 3];

pub(crate) fn dot(a: Direction, b: Direction) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// The direction (θ, φ), and the unit vectors e_θ and e_φ there.
pub(crate) fn triad(theta: f64, phi: f64) -> [Direction; 3] {
    let ((sin, cos), (y, x)) = (theta.sin_cos(), phi.sin_cos());
    [[sin * x, sin * y, cos], [cos * x, cos * y, -sin], [-y, x, 0.0]]
}

impl Frame {
    /// The frame that the names of two columns of positions suggest.
    #[doc(hidden)]
    pub fn of_names(names: [&str; 2]) -> Option<Frame> {
        const HINTS: [(Frame, &[&str], &[&str]); 3] = [
            (
                Frame::Galactic,
                &["glon", "gl", "l", "lii", "gall"],
                &["glat", "gb", "b", "bii", "galb"],
            ),
            (
                Frame::Ecliptic,
                &["elon", "eclon", "ecl", "lambda"],
                &["elat", "eclat", "ecl", "beta"],
            ),
            (
                Frame::Equatorial,
                &["ra", "raj", "radeg", "xra", "alpha", "alphawin", "ascension"],
                &[
                    "dec",
                    "de",
                    "decj",
                    "dej",
                    "decl",
                    "decdeg",
                    "dedeg",
                    "xdec",
                    "delta",
                    "deltawin",
                    "declination",
                ],
            ),
        ];
        let has = |name: &str, words: &[&str]| {
            name.to_lowercase()
                .split(|c: char| !c.is_alphabetic())
                .any(|word| words.contains(&word))
        };
        HINTS
            .iter()
            .find(|(_, lon, lat)| has(names[0], lon) && has(names[1], lat))
            .map(|hint| hint.0)
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Equatorial => "equatorial",
            Self::Galactic => "galactic",
            Self::Ecliptic => "ecliptic",
        }
    }

    /// The frame's axes in equatorial coordinates.
    fn axes(self) -> [Direction; 3] {
        // The right ascension and declination of its pole, and its longitude of the celestial pole.
        let [ra, dec, lon] = match self {
            Self::Equatorial => [0.0, 90.0, 180.0],
            Self::Galactic => [192.85948, 27.12825, 122.93192],
            Self::Ecliptic => [270.0, 90.0 - 23.4392911, 90.0],
        }
        .map(f64::to_radians);
        let [pole, south, east] = triad(PI / 2.0 - dec, ra);
        let (sin, cos) = (PI - lon).sin_cos();
        let axis = |a: f64, b: f64| std::array::from_fn(|i| a * south[i] + b * east[i]);
        [axis(cos, sin), axis(-sin, cos), pole]
    }
}

/// Takes coordinates in one frame to those in another.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rotation([Direction; 3]);

impl Rotation {
    /// `None` unless both frames are known, and differ.
    pub fn between(from: Option<Frame>, to: Option<Frame>) -> Option<Self> {
        let (from, to) = (from?, to?);
        (from != to).then(|| Self(to.axes().map(|new| from.axes().map(|old| dot(new, old)))))
    }

    /// One that takes this direction to the north pole.
    pub fn to_pole([x, y, z]: Direction) -> Self {
        let [pole, south, east] = triad(x.hypot(y).atan2(z), y.atan2(x));
        Self([south, east, pole])
    }

    /// [`Self::apply`] to many points, in place.
    pub fn apply_all(&self, theta: &mut [f64], phi: &mut [f64]) -> Vec<Complex64> {
        catell_sht::rotate(&self.0, theta, phi)
    }

    pub fn inverse(self) -> Self {
        Self(std::array::from_fn(|i| self.0.map(|row| row[i])))
    }

    /// The new (θ, φ), and e^{−iψ}, where the new e_θ lies at ψ from the old towards e_φ.
    /// Q + iU of spin s turns by the s-th power of that.
    pub fn apply(&self, theta: f64, phi: f64) -> (f64, f64, Complex64) {
        let [[x, y, z], south, east] = triad(theta, phi).map(|v| self.0.map(|row| dot(row, v)));
        let (theta, phi) = (x.hypot(y).atan2(z), y.atan2(x));
        let new_south = triad(theta, phi)[1];
        (theta, phi, Complex64::new(dot(south, new_south), -dot(east, new_south)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn turned(to: Frame, ra: f64, dec: f64) -> [f64; 2] {
        let rotation = Rotation::between(Some(Frame::Equatorial), Some(to)).unwrap();
        let (theta, phi, _) = rotation.apply((90.0 - dec).to_radians(), ra.to_radians());
        [phi.to_degrees(), 90.0 - theta.to_degrees()]
    }

    #[test]
    fn the_usual_names_of_columns_give_their_frames() {
        for (names, frame) in [
            (["RA", "DEC"], Some(Frame::Equatorial)),
            (["_RAJ2000", "_DEJ2000"], Some(Frame::Equatorial)),
            (["ALPHA_J2000", "DELTA_J2000"], Some(Frame::Equatorial)),
            (["coord_ra", "coord_dec"], Some(Frame::Equatorial)),
            (["GLON", "GLAT"], Some(Frame::Galactic)),
            (["l", "b"], Some(Frame::Galactic)),
            (["ecl_lon", "ecl_lat"], Some(Frame::Ecliptic)),
            (["lon", "lat"], None),
            (["0", "1"], None),
        ] {
            assert_eq!(Frame::of_names(names), frame, "{names:?}");
        }
    }

    #[test]
    fn many_points_turn_as_single_ones_do() {
        let rotation = Rotation::to_pole(triad(2.0, 4.0)[0]);
        let angles =
            |step: f64, range: f64| (0..500).map(move |i| range * (i as f64 * step).fract());
        let theta: Vec<f64> = angles(0.414_213, PI).chain([PI, 2.0 + 1e-3]).collect();
        let phi: Vec<f64> =
            angles(0.618_034, 6.0 * PI).map(|a| a - 6.0).chain([0.0, 4.0]).collect();
        let (mut new_theta, mut new_phi) = (theta.clone(), phi.clone());
        for (i, turn) in rotation.apply_all(&mut new_theta, &mut new_phi).into_iter().enumerate() {
            let want = rotation.apply(theta[i], phi[i]);
            let across = Complex64::cis(new_phi[i]) - Complex64::cis(want.1);
            assert!((new_theta[i] - want.0).abs() < 4e-15);
            assert!(across.norm().max((turn - want.2).norm()) * want.0.sin() < 4e-15);
        }
    }

    #[test]
    fn landmarks_have_their_known_coordinates() {
        let galactic_centre = turned(Frame::Galactic, 266.40499, -28.93617);
        let crab = turned(Frame::Galactic, 83.63308, 22.01450);
        let solstice = turned(Frame::Ecliptic, 90.0, 23.43929);
        for (got, want) in
            [(galactic_centre, [0.0, 0.0]), (crab, [-175.4425, -5.7843]), (solstice, [90.0, 0.0])]
        {
            assert!((got[0] - want[0]).abs() < 2e-4 && (got[1] - want[1]).abs() < 2e-4, "{got:?}");
        }
    }
}
