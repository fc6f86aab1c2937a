// Arithmetic in GF(256), where adding is XOR.

/** x^8 + x^4 + x^3 + x^2 + 1. Stored parity depends on it. */
const POLYNOMIAL = 0x11d

export type Matrix = number[][]

const POWERS = new Uint8Array(255)
const LOGS = new Uint8Array(256)
for (let log = 0, value = 1; log < 255; log++) {
  POWERS[log] = value
  LOGS[value] = log
  value = value < 128 ? value << 1 : value << 1 ^ POLYNOMIAL
}

export const times = (a: number, b: number): number => a === 0 || b === 0 ? 0 : POWERS[(LOGS[a] + LOGS[b]) % 255]

export const power = (base: number, exponent: number): number => exponent === 0 ? 1 : times(base, power(base, exponent - 1))

export function product (left: Matrix, right: Matrix): Matrix {
  return left.map(row => right[0].map((_, column) => row.reduce((sum, factor, at) => sum ^ times(factor, right[at][column]), 0)))
}

/** By Gauss-Jordan elimination. The matrix must have an inverse. */
export function inverse (matrix: Matrix): Matrix {
  let rows = matrix.map((row, at) => [...row, ...row.map((_, column) => Number(column === at))])
  for (const at of matrix.keys()) {
    const [found] = rows.splice(rows.findIndex((row, other) => other >= at && row[at] !== 0), 1)
    const pivot = found.map(value => times(value, POWERS[(255 - LOGS[found[at]]) % 255]))
    rows = rows.map(row => row.map((value, column) => value ^ times(row[at], pivot[column])))
    rows.splice(at, 0, pivot)
  }
  return rows.map(row => row.slice(matrix.length))
}
