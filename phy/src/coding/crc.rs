//! Cyclic redundancy checks (TS 36.212 5.1.1).

/// One of the four generator polynomials.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crc {
    /// gCRC24A, on transport blocks.
    A24,
    /// gCRC24B, on code blocks.
    B24,
    /// gCRC16, on the MIB and on DCI.
    C16,
    /// gCRC8, on channel quality reports.
    C8,
}

/// Bytes taken in one step.
const SLICES: usize = 16;

/// `[n][byte]` is the remainder of `byte` followed by `n` zero bytes, left-aligned.
type Table = [[u32; 256]; SLICES];

static TABLES: [Table; 4] = [table(Crc::A24), table(Crc::B24), table(Crc::C16), table(Crc::C8)];

impl Crc {
    /// The number of parity bits.
    pub const fn bits(self) -> usize {
        match self {
            Self::A24 | Self::B24 => 24,
            Self::C16 => 16,
            Self::C8 => 8,
        }
    }

    /// The generator without its highest term.
    const fn generator(self) -> u32 {
        match self {
            Self::A24 => 0x86_4cfb,
            Self::B24 => 0x80_0063,
            Self::C16 => 0x1021,
            Self::C8 => 0x9b,
        }
    }

    /// The parity bits of `bytes`. They are zero for a block that ends with its own parity bits.
    pub fn of_bytes(self, bytes: &[u8]) -> u32 {
        let table = &TABLES[self as usize];
        let (slices, rest) = bytes.as_chunks::<SLICES>();
        let mut remainder = 0;
        for slice in slices {
            let slice = (u128::from_be_bytes(*slice) ^ u128::from(remainder) << 96).to_le_bytes();
            remainder = slice.iter().zip(table).fold(0, |sum, (&byte, row)| sum ^ row[usize::from(byte)]);
        }
        for &byte in rest {
            remainder = remainder << 8 ^ table[0][usize::from((remainder >> 24) as u8 ^ byte)];
        }
        remainder >> (32 - self.bits())
    }

    /// The parity bits of the lowest `len` bits of `word`, of which the highest is sent first.
    pub fn of_word(self, word: u128, len: usize) -> u32 {
        let word = word & !u128::MAX.unbounded_shl(len as u32);
        self.of_bytes(&word.to_be_bytes())
    }
}

const fn table(crc: Crc) -> Table {
    let generator = crc.generator() << (32 - crc.bits());
    let mut table = [[0; 256]; SLICES];
    let mut byte = 0;
    while byte < 256 {
        let mut remainder = (byte as u32) << 24;
        let mut shifts = 0;
        while shifts < 8 * SLICES {
            remainder = (remainder << 1) ^ ((remainder >> 31) * generator);
            table[shifts / 8][byte] = remainder;
            shifts += 1;
        }
        byte += 1;
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_the_catalogued_check_values() {
        let expected = [(Crc::A24, 0xcd_e703), (Crc::B24, 0x23_ef52), (Crc::C16, 0x31c3), (Crc::C8, 0xea)];
        let word = b"123456789".iter().fold(u128::MAX, |word, &byte| word << 8 | u128::from(byte));
        for (crc, check) in expected {
            assert_eq!(crc.of_bytes(b"123456789"), check);
            assert_eq!(crc.of_word(word, 72), check);
        }
    }

    #[test]
    fn a_block_with_its_parity_leaves_no_remainder() {
        for len in 1..70 {
            let mut block: Vec<u8> = (0..len).map(|i| (i * 37 + 11) as u8).collect();
            block.extend(&Crc::A24.of_bytes(&block).to_be_bytes()[1..]);
            assert_eq!(Crc::A24.of_bytes(&block), 0);
            block[len / 2] ^= 4;
            assert_ne!(Crc::A24.of_bytes(&block), 0);
        }
    }
}
