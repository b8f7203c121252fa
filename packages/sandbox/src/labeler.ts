import { encode, toBytes } from '@atcute/cbor'
import { encodeFrame, type Fields } from '@skyweir/protocol'
import type { Account } from './account.ts'
import { FrameLog, type Logged } from './frame-log.ts'
import type { Network } from './network.ts'
import { type SigningKey, signingKey } from './signing-key.ts'

/** An account that signs labels, and the stream of them. */
export class Labeler {
  readonly did: string
  readonly log = new FrameLog()
  key: SigningKey
  /** The labeler's endpoint in its DID document. Unset: the server that serves the document. */
  origin: string | undefined
  private readonly network: Network

  constructor(network: Network, account: Account) {
    this.network = network
    this.did = account.did
    this.key = signingKey('k256', network.random.bytes())
    account.labeler = this
  }

  /** Signs a label on an account, given its DID, or on a record. */
  sign(subject: string | { uri: string; cid?: string }, val: string, more: Fields = {}): Fields {
    const { uri, cid } = typeof subject === 'string' ? { uri: subject, cid: undefined } : subject
    const label = { ver: 1, src: this.did, uri, cid, val, cts: this.network.now(), ...more }
    return { ...label, sig: toBytes(this.key.sign(encode(label))) }
  }

  emit(...labels: unknown[]): Logged {
    const seq = this.log.lastSeq + 1
    const logged = { seq, frame: encodeFrame({ op: 1, t: '#labels' }, { seq, labels }) }
    this.log.append(logged)
    return logged
  }

  label(...what: Parameters<Labeler['sign']>): Logged {
    return this.emit(this.sign(...what))
  }
}
