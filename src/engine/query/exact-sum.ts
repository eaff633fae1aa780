import { exactInteger, maxIntegerDigits, narrow } from '../../protocol/json.js';

const pastIntegers = 10n ** BigInt(maxIntegerDigits);
const double = new DataView(new ArrayBuffer(8));

/**
 * A sum without rounding, so that taking a number out undoes putting it in. It is `small + scaled * 2 ** exponent`,
 * where `small` serves the usual case of integers that a double holds.
 */
export class ExactSum {
  private small = 0;
  private scaled = 0n;
  /** Never above zero. */
  private exponent = 0;
  /** How many of the numbers are not integers of up to 21 digits. */
  private inexact = 0;

  /** `saved` is from `save`. */
  constructor(saved?: string) {
    if (saved === undefined) return;
    const [small, scaled = 0, exponent = 0, inexact = 0] = saved.split(' ');
    this.small = Number(small);
    this.scaled = BigInt(scaled);
    this.exponent = Number(exponent);
    this.inexact = Number(inexact);
  }

  add(value: number | bigint, sign: 1 | -1): void {
    if (Number.isSafeInteger(value) && Number.isSafeInteger(this.small + sign * (value as number))) {
      this.small += sign * (value as number);
      return;
    }
    const integer = exactInteger(value);
    const [digits, exponent] = integer === undefined ? binaryOf(value as number) : [integer, 0];
    if (integer === undefined) this.inexact += sign;
    if (exponent < this.exponent) {
      this.scaled <<= BigInt(this.exponent - exponent);
      this.exponent = exponent;
    }
    const term = digits << BigInt(exponent - this.exponent);
    this.scaled += sign === 1 ? term : -term;
  }

  /** The nearest double, which may be infinite; or the very integer, if all of the numbers are integers. */
  value(): number | bigint {
    if (this.scaled === 0n) return this.small;
    const shift = BigInt(-this.exponent);
    const total = this.scaled + (BigInt(this.small) << shift);
    const whole = total >> shift;
    if (this.inexact === 0 && whole > -pastIntegers && whole < pastIntegers) return narrow(whole);
    return total < 0n ? -nearest(-total, this.exponent) : nearest(total, this.exponent);
  }

  save(): string {
    const { small, scaled, exponent, inexact } = this;
    return scaled === 0n && inexact === 0 ? String(small) : `${small} ${scaled} ${exponent} ${inexact}`;
  }
}

/** A double as an integer and the power of two that it is multiplied by. */
function binaryOf(value: number): [bigint, number] {
  double.setFloat64(0, value);
  const biased = (double.getUint16(0) >> 4) & 0x7ff;
  const digits = BigInt.asUintN(52, double.getBigUint64(0)) + (biased > 0 ? 1n << 52n : 0n);
  return [value < 0 ? -digits : digits, Math.max(biased, 1) - 1075];
}

/** `Number` rounds correctly, but would overflow before the scaling. So the low bits become one that says if any is set. */
function nearest(digits: bigint, exponent: number): number {
  const excess = Math.max(digits.toString(16).length * 4 - 64, 0);
  const high = digits >> BigInt(excess);
  const rounded = Number(high << BigInt(excess) === digits ? high : high | 1n);
  const power = exponent + excess;
  return rounded * 2 ** (power >> 1) * 2 ** (power - (power >> 1));
}
