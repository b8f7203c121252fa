import { parentPort, workerData } from 'node:worker_threads'
import { Random } from '@skyweir/sandbox'
import { TARGETS } from './targets.ts'

/** Buffers are outside the heap, and so outside its cap. */
const MAX_BUFFER_BYTES = 256_000_000
/** What the engine says of a slip in the code. Wrapped in a refusal, it is still no reason that anyone can act on. */
const ACCIDENT =
  /Cannot (read|set|convert|use|destructure|create)|is not (a function|iterable)|call stack|Invalid (array|string|typed array) length|Invalid time value|must be of type|outside buffer bounds/

const { name, seed, from, cases, current } = workerData
const { prepare, refusals = [] } = TARGETS[name]
const attempt = await prepare(seed)
const tally = { accepted: 0, refused: 0, reasons: new Set() }
for (let index = from; index < from + cases; index++) {
  Atomics.store(current, 0, index)
  try {
    attempt(new Random(`${seed} ${name} ${index}`))
    tally.accepted++
  } catch (error) {
    if (!refusals.includes(error.constructor.name) || !error.message || ACCIDENT.test(error.message))
      throw error
    tally.refused++
    tally.reasons.add(error.message.slice(-200).replace(/"[^"]*"|\S*[\d./:]\S*/g, ''))
  }
  if (index % 100 === 0 && process.memoryUsage().arrayBuffers > MAX_BUFFER_BYTES)
    throw new Error(`it holds over ${MAX_BUFFER_BYTES} bytes of buffers`)
}
parentPort.postMessage({ ...tally, reasons: tally.reasons.size })
