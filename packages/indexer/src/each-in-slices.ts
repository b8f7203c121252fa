import { setImmediate } from 'node:timers/promises'

const SLICE_MS = 1

/** A loop that yields to I/O every millisecond, so that one batch's transaction moves on while another is verified. */
export async function eachInSlices<T>(items: Iterable<T>, visit: (item: T) => void): Promise<void> {
  let deadline = performance.now() + SLICE_MS
  for (const item of items) {
    visit(item)
    if (performance.now() < deadline) continue
    await setImmediate()
    deadline = performance.now() + SLICE_MS
  }
}
