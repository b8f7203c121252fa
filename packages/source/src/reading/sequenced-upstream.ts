import type { Anomaly } from '@skyweir/db'
import { Refusal } from '@skyweir/protocol'
import { errorCode } from '@skyweir/runtime'
import { FrameSocket, MAX_MESSAGE_BYTES, type SocketOptions, StallTimeout } from './frame-socket.ts'
import { RecentFrames } from './recent-frames.ts'
import { replayCursor, Sequence } from './sequence.ts'
import type { Feed, Upstream, UpstreamOptions } from './upstream.ts'

export type Endpoint = { url: URL } & Pick<SocketOptions, 'lookup'>

export interface SequencedService {
  /** Called for each connection. */
  locate(): Promise<Endpoint>
  /** Whether its seqs may have gaps of any width. */
  isSparse: boolean
}

/** An AT Protocol event stream, whose frames are CBOR and carry a seq: a relay's, a PDS's or a labeler's. */
export class SequencedUpstream implements Upstream {
  readonly kind: string
  readonly url: string
  readonly start: number | null
  private readonly options: UpstreamOptions
  private readonly service: SequencedService
  private readonly stallTimeout: StallTimeout
  /** How many messages were too large to receive, since the cursor last moved. */
  private unreadable = 0
  private recent: RecentFrames | undefined

  constructor(options: UpstreamOptions, service: SequencedService) {
    this.kind = options.kind
    this.url = options.url
    this.service = service
    this.options = options
    this.start = options.start
    this.stallTimeout = new StallTimeout(options.stallMs)
  }

  async open(epoch: number, cursor: number | null, anomaly: Anomaly | null): Promise<Feed> {
    const { url, lookup } = await this.service.locate()
    const replayFrom = replayCursor(cursor, anomaly)
    if (cursor !== null) url.searchParams.set('cursor', String((replayFrom ?? cursor) + this.unreadable))
    const socket = new FrameSocket(url.href, this.stallTimeout, { lookup })
    if (this.recent?.epoch !== epoch) this.recent = new RecentFrames(epoch)
    const { isSparse } = this.service
    const start = { epoch, cursor, isReplay: replayFrom !== undefined, isSparse, recent: this.recent }
    const sequence = new Sequence(start, this.options)
    return {
      get connected() {
        return socket.connected
      },
      take: async (waitMs) => {
        const before = sequence.cursor
        sequence.assertOpen()
        const frames = await socket.take(waitMs).catch((error) => this.rethrow(error, epoch, sequence.cursor))
        const delivery = await sequence.accept(frames)
        if (delivery.cursor !== before) this.stallTimeout.stalls = this.unreadable = 0
        return delivery
      },
      close: () => socket.close(),
    }
  }

  private async rethrow(error: unknown, epoch: number, cursor: number | null): Promise<never> {
    if (errorCode(error) === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH') {
      // The message's seq is unknown, so each new connection asks for a cursor one higher, until it is past the
      // message.
      const what = `a message of over ${MAX_MESSAGE_BYTES} bytes from ${this.url}, after seq ${cursor}`
      await this.options.deadLetter(new Refusal('oversize', `${what}, was skipped unread`))
      await this.options.reportLoss(epoch, 'sent a message that was too large to read')
      this.unreadable++
    }
    throw error
  }
}
