// Checks signatures on a worker thread. This file is both the class that starts the thread and the thread's
// program.
import { availableParallelism } from 'node:os'
import { parentPort, Worker, workerData } from 'node:worker_threads'
import { createVerifier, type SignedBytes, type Verifier } from '@skyweir/protocol'
import type { Log } from '@skyweir/runtime'
import { LRUCache } from 'lru-cache'

const NAME = 'skyweir signatures'
/**
 * A smaller batch means that the worker is keeping up, and the trip to the thread would cost more than it
 * saves.
 */
const MIN_SIGNATURES = 400
const IDLE_MS = 60_000

/** `bytes` holds each message followed by its signature. `ends` has the offsets between them. */
interface Packed {
  keys: string[]
  bytes: Uint8Array<ArrayBuffer>
  ends: Uint32Array
}

export function cachedVerifiers(): LRUCache<string, Verifier> {
  return new LRUCache({ maxSize: 50_000, sizeCalculation: () => 1, memoMethod: (key) => createVerifier(key) })
}

/** Checks a backlog's signatures on another core. The caller must itself check any that are not confirmed. */
export class SignatureThread {
  private readonly log: Log
  private worker: Worker | undefined
  private idle: NodeJS.Timeout | undefined
  private readonly waiting: ((matches: Uint8Array) => void)[] = []

  constructor(log: Log) {
    this.log = log
  }

  /**
   * A 1 for each signature that matches the key at the same index. A key of '' matches nothing. The result is
   * empty if the thread was not used or failed.
   */
  confirm(keys: string[], signed: SignedBytes[]): Promise<Uint8Array> {
    if (signed.length < MIN_SIGNATURES || availableParallelism() === 1)
      return Promise.resolve(new Uint8Array())
    const packed = pack(keys, signed)
    this.worker ??= this.start()
    this.worker.ref()
    this.worker.postMessage(packed, [packed.bytes.buffer])
    clearTimeout(this.idle)
    return new Promise((resolve) => this.waiting.push(resolve))
  }

  private start(): Worker {
    const worker = new Worker(new URL(import.meta.url), {
      workerData: NAME,
      resourceLimits: { maxYoungGenerationSizeMb: 3 },
    })
    return worker
      .on('message', (matches: Uint8Array) => {
        this.waiting.shift()?.(matches)
        if (this.waiting.length > 0) return
        worker.unref()
        this.idle = setTimeout(() => worker.terminate(), IDLE_MS).unref()
      })
      .on('error', (error) => this.log.warn({ error: String(error) }, 'the signature thread failed'))
      .on('exit', () => {
        this.worker = undefined
        for (const resolve of this.waiting.splice(0)) resolve(new Uint8Array())
      })
  }
}

function pack(keys: string[], signed: SignedBytes[]): Packed {
  const parts = signed.flatMap(({ message, signature }) => [message, signature])
  const bytes = new Uint8Array(parts.reduce((sum, { length }) => sum + length, 0))
  const ends = new Uint32Array(parts.length + 1)
  parts.forEach((part, index) => {
    bytes.set(part, ends[index])
    ends[index + 1] = (ends[index] ?? 0) + part.length
  })
  return { keys, bytes, ends }
}

if (workerData === NAME) {
  const verifiers = cachedVerifiers()
  parentPort?.on('message', ({ keys, bytes, ends }: Packed) => {
    const part = (index: number) => bytes.subarray(ends[index], ends[index + 1])
    const matches = Uint8Array.from(keys, (key, index) =>
      Number(key !== '' && verifiers.memo(key)(part(2 * index), part(2 * index + 1))),
    )
    parentPort?.postMessage(matches)
  })
}
