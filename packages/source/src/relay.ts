import { Refusal } from '@skyweir/protocol'
import { errorCode } from '@skyweir/runtime'
import { setAsideNote } from '@skyweir/store'
import { socketName, withCredentials } from './address.ts'
import type { Feed, Upstream, UpstreamOptions } from './feed.ts'
import { FrameSocket, MAX_MESSAGE_BYTES, Patience } from './frame-socket.ts'
import { Sequence } from './sequence.ts'

const XRPC_PATH = '/xrpc/com.atproto.sync.subscribeRepos'

/** The one spelling under which a relay's cursor is kept. */
export function relayName(url: string): string {
  return socketName(url).replace(XRPC_PATH, '')
}

/** `com.atproto.sync.subscribeRepos` at a relay or a PDS. */
export class Relay implements Upstream {
  readonly kind = 'relay'
  readonly url: string
  readonly start: number | null
  private readonly options: UpstreamOptions
  private readonly patience: Patience
  /** Messages too large to receive, since the cursor last moved. */
  private unreadable = 0

  constructor(options: UpstreamOptions) {
    this.options = options
    this.url = relayName(options.url)
    this.start = options.start
    this.patience = new Patience(options.stallMs)
  }

  open(epoch: number, cursor: number | null): Feed {
    const url = withCredentials(this.url + XRPC_PATH, this.options.url)
    if (cursor !== null) url.searchParams.set('cursor', String(cursor + this.unreadable))
    const socket = new FrameSocket(url.href, this.patience)
    const sequence = new Sequence(epoch, cursor, this.options)
    return {
      get connected() {
        return socket.connected
      },
      take: async (waitMs) => {
        const before = sequence.cursor
        sequence.assertOpen()
        const frames = await socket.take(waitMs).catch((error) => this.rethrow(error, sequence.cursor))
        const delivery = await sequence.accept(frames)
        if (delivery.cursor !== before) this.patience.stalls = this.unreadable = 0
        return delivery
      },
      close: () => socket.close(),
    }
  }

  private async rethrow(error: unknown, cursor: number | null): Promise<never> {
    if (errorCode(error) === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH') {
      // Its seq is unknown, so each new connection asks for one more, until the message is behind it.
      const what = `a message of over ${MAX_MESSAGE_BYTES} bytes from ${this.url}, after seq ${cursor}`
      await setAsideNote(this.options.db, new Refusal('oversize', `${what}, was skipped unread`))
      this.unreadable++
    }
    throw error
  }
}
