import { Refusal } from '@skyweir/protocol'
import { errorCode } from '@skyweir/runtime'
import { setAsideNote } from '@skyweir/store'
import type { Feed, Upstream } from './feed.ts'
import { FrameSocket, MAX_MESSAGE_BYTES, Stalled } from './frame-socket.ts'
import { Sequence, type SequenceOptions } from './sequence.ts'

const XRPC_PATH = '/xrpc/com.atproto.sync.subscribeRepos'
const MAX_STALL_DOUBLINGS = 5

export interface RelayOptions extends SequenceOptions {
  url: string
  start: number | null
  stallMs: number
}

/** The one spelling under which a relay's cursor is kept. It has no password, since `/status` shows it. */
export function relayName(url: string): string {
  const { protocol, host, pathname } = new URL(url)
  const base = pathname.replace(/\/+$/, '').replace(XRPC_PATH, '')
  return `${protocol.replace('http', 'ws')}//${host}${base}`
}

/** `com.atproto.sync.subscribeRepos` at a relay or a PDS. */
export class Relay implements Upstream {
  readonly kind = 'relay'
  readonly url: string
  readonly start: number | null
  private readonly options: RelayOptions
  /** Since the cursor last moved: connections that stalled, and messages too large to receive. */
  private stalls = 0
  private unreadable = 0

  constructor(options: RelayOptions) {
    this.options = options
    this.url = relayName(options.url)
    this.start = options.start
  }

  open(epoch: number, cursor: number | null): Feed {
    const url = new URL(this.url + XRPC_PATH)
    const given = new URL(this.options.url)
    Object.assign(url, { username: given.username, password: given.password })
    if (cursor !== null) url.searchParams.set('cursor', String(cursor + this.unreadable))
    const socket = new FrameSocket(
      url.href,
      () => this.options.stallMs * 2 ** Math.min(this.stalls, MAX_STALL_DOUBLINGS),
    )
    const sequence = new Sequence(this.url, epoch, cursor, this.options)
    return {
      get connected() {
        return socket.connected
      },
      take: async (waitMs) => {
        const before = sequence.cursor
        sequence.assertOpen()
        const frames = await socket.take(waitMs).catch((error) => this.rethrow(error, sequence.cursor))
        const delivery = await sequence.accept(frames)
        if (delivery.cursor !== before) this.stalls = this.unreadable = 0
        return delivery
      },
      close: () => socket.close(),
    }
  }

  private async rethrow(error: unknown, cursor: number | null): Promise<never> {
    if (error instanceof Stalled) this.stalls++
    if (errorCode(error) === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH') {
      // Its seq is unknown, so each new connection asks for one more, until the message is behind it.
      const what = `a message of over ${MAX_MESSAGE_BYTES} bytes from ${this.url}, after seq ${cursor}`
      await setAsideNote(this.options.db, new Refusal('oversize', `${what}, was skipped unread`))
      this.unreadable++
    }
    throw error
  }
}
