import { hash } from 'node:crypto'

/** The same seed gives the same numbers, on any machine. */
export class Random {
  private readonly seed: string
  private pool: Buffer = Buffer.alloc(0)
  private offset = 0
  private draws = 0

  constructor(seed: string | number) {
    this.seed = String(seed)
  }

  bytes(): Buffer {
    return hash('sha256', `${this.seed}/${this.draws++}`, 'buffer')
  }

  /** From 0 up to, but not including, 1. */
  next(): number {
    if (this.offset === this.pool.length) {
      this.pool = this.bytes()
      this.offset = 0
    }
    this.offset += 4
    return this.pool.readUInt32BE(this.offset - 4) / 2 ** 32
  }

  below(limit: number): number {
    return Math.floor(this.next() * limit)
  }

  chance(probability: number): boolean {
    return this.next() < probability
  }

  /** With a skew above 1, earlier items are likelier. */
  pick<T>(items: readonly T[], skew = 1): T {
    const item = items[Math.floor(this.next() ** skew * items.length)]
    if (item === undefined) throw new RangeError('there is nothing to pick from')
    return item
  }

  shuffle<T>(items: readonly T[]): T[] {
    return items
      .map((item) => ({ item, rank: this.next() }))
      .sort((a, b) => a.rank - b.rank)
      .map(({ item }) => item)
  }
}
