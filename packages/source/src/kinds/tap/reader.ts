import { withCredentials } from '@skyweir/runtime'
import { FrameSocket, StallTimeout } from '../../reading/frame-socket.ts'
import { peek, wholeNumber } from '../../reading/json-frame.ts'
import { type Feed, KEPT_FRAME_BYTES, type Upstream, type UpstreamOptions } from '../../reading/upstream.ts'
import { readCheckpoint } from '../../source-table.ts'

/** Tap holds back an account's next event until the last is acknowledged, so the checkpoint is watched closely. */
const CHECKPOINT_MS = 20

/**
 * Tap has no cursor: it sends again whatever has not been acknowledged. So this class gives each delivery a number,
 * which serves as the cursor, and acknowledges the delivery's events once the checkpoint has reached that number.
 *
 * The number is the time in microseconds. A counter would start again if Redis were lost, and an older checkpoint
 * could then seem to cover events that are not yet in Postgres.
 */
export class Tap implements Upstream {
  readonly kind: string
  readonly start = null
  readonly url: string
  private readonly options: UpstreamOptions
  private readonly headers: Record<string, string>
  private readonly stallTimeout: StallTimeout

  constructor(options: UpstreamOptions, password: string | undefined) {
    this.options = options
    this.kind = options.kind
    this.url = options.url
    this.headers = password
      ? { authorization: `Basic ${Buffer.from(`admin:${password}`).toString('base64')}` }
      : {}
    this.stallTimeout = new StallTimeout(options.stallMs)
  }

  open(epoch: number, start: number | null): Feed {
    const socket = new FrameSocket(withCredentials(this.url, this.options.address).href, this.stallTimeout, {
      headers: this.headers,
    })
    const waiting: { cursor: number; ids: number[] }[] = []
    let cursor = start
    let checkAt = 0
    const acknowledge = async () => {
      if (waiting.length === 0 || performance.now() < checkAt) return
      const committed = await readCheckpoint(this.options.db, epoch)
      checkAt = performance.now() + CHECKPOINT_MS
      while (waiting[0] && waiting[0].cursor <= committed) {
        for (const id of waiting.shift()?.ids ?? []) socket.send(JSON.stringify({ type: 'ack', id }))
      }
    }
    return {
      get connected() {
        return socket.connected
      },
      take: async (waitMs) => {
        await acknowledge()
        const frames = await socket.take(waiting.length > 0 ? CHECKPOINT_MS : waitMs)
        if (frames.length > 0) {
          this.stallTimeout.stalls = 0
          cursor = Math.max((cursor ?? 0) + 1, Date.now() * 1000)
          waiting.push({ cursor, ids: frames.flatMap((frame) => idOf(frame) ?? []) })
        }
        return {
          frames: frames.map((frame) => ({ frame: frame.subarray(0, KEPT_FRAME_BYTES), inSequence: true })),
          cursor,
        }
      },
      close: () => socket.close(),
    }
  }
}

/**
 * Tap writes `id` as the first field, so it can be read even from an event that is too large or damaged to parse.
 * Such an event must be acknowledged too, or Tap would send it for ever.
 */
function idOf(frame: Buffer): number | undefined {
  const leading = /^\{"id":(\d{1,15}),/.exec(frame.toString('latin1', 0, 30))?.[1]
  return leading ? Number(leading) : wholeNumber(peek(frame).id)
}
