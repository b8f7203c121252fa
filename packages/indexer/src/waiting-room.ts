import { setTimeout as sleep } from 'node:timers/promises'
import type { Queued } from './key-waits.ts'

const MAX_ENTRIES = 5000
const MAX_BYTES = 30_000_000
const POLL_MS = 10

const isReady = ({ waits = [] }: Queued) => waits.every(({ isOver }) => isOver)

/** The entries that a worker holds between batches, oldest first. Those from the stream are still pending there. */
export class WaitingRoom {
  private entries: Queued[] = []
  private bytes = 0

  get size(): number {
    return this.entries.length
  }

  get isFull(): boolean {
    return this.size >= MAX_ENTRIES || this.bytes >= MAX_BYTES
  }

  get readyCount(): number {
    return this.entries.reduce((count, entry) => count + Number(isReady(entry)), 0)
  }

  add(entries: Queued[]): void {
    this.entries = this.entries.concat(entries)
    for (const { payload } of entries) this.bytes += payload.length
  }

  /** Up to `count` of those whose lookups have ended. */
  takeReady(count: number): Queued[] {
    const taken: Queued[] = []
    this.entries = this.entries.filter(
      (entry) => !(taken.length < count && isReady(entry) && taken.push(entry)),
    )
    for (const { payload } of taken) this.bytes -= payload.length
    return taken
  }

  /** Waits until one is ready. If none is in time, it gives up on every lookup, so that their entries are parked. */
  async untilReady(withinMs: number): Promise<void> {
    for (const giveUpAt = performance.now() + withinMs; performance.now() < giveUpAt; await sleep(POLL_MS))
      if (this.entries.some(isReady)) return
    const slow = new Error('the DID document has not arrived yet')
    for (const { waits = [] } of this.entries) for (const wait of waits) wait.end(slow)
  }
}
