import { setTimeout as sleep } from 'node:timers/promises'
import { UnknownDid } from '@skyweir/network'
import { comparePositions, type Label, type Position, Refusal, type Seal } from '@skyweir/protocol'
import { backoffMs, describeError, type Log } from '@skyweir/runtime'
import type { StoredIdentity } from '@skyweir/store'
import { LRUCache } from 'lru-cache'
import { refuseLabel } from '../entry/labels.ts'
import { arrivalOf, type Opened, refuse } from '../entry/opened.ts'
import { eachInSlices } from '../slices.ts'
import type { Directory } from './directory.ts'
import { cachedVerifiers, SignatureThread } from './signature-thread.ts'

/** A batch waits for documents while they keep arriving, and no longer than the second figure in all. */
const QUIET_MS = 1000
const MAX_WAIT_MS = 3000
/** A DID whose lookup failed or dragged is not asked for again by a live batch for this long. */
const TROUBLE_MS = 5000
/** With the backoff below, a DID has about five minutes to appear. */
const UNKNOWN_DID_ATTEMPTS = 12

interface Signed {
  opened: Opened
  did: string
  seal: Seal
  position: Position
  /** Set where it is one of the entry's labels that is signed, and not its commit. */
  label?: Label
}

type Answers = Map<string, StoredIdentity | Error>

/** Checks the signatures of a batch, and puts a hold on each entry that fails or cannot be checked yet. */
export class Signatures {
  private readonly directory: Directory
  private readonly verifiers = cachedVerifiers()
  private readonly thread: SignatureThread
  private readonly troubled = new LRUCache<string, Error>({ max: 50_000, ttl: TROUBLE_MS })

  constructor(directory: Directory, log: Log) {
    this.thread = new SignatureThread(log)
    this.directory = directory
  }

  /** `patient` waits for every lookup to end, and is for entries that are already out of the stream. */
  async check(batch: Opened[], startedAt: number, patient: boolean): Promise<void> {
    const signed = batch.flatMap(signedIn)
    if (signed.length === 0 && !batch.some(isIdentityEvent)) return
    await this.directory.forgetRotated()
    const identities = await this.directory.known(signed.map(({ did }) => did))

    const wanted = new Map<string, { position: Position; notBefore: number }>()
    for (const { did, position } of signed) {
      if (!identities.get(did)?.resolvedAt) wanted.set(did, { position, notBefore: 0 })
    }
    for (const opened of batch.filter(isIdentityEvent)) {
      wanted.set(opened.did ?? '', { position: positionOf(opened), notBefore: startedAt })
    }
    const first = await this.lookUp(wanted, patient)

    const identityOf = ({ did }: Signed) => {
      const answer = first.get(did)
      return answer instanceof Error || !answer ? identities.get(did) : answer
    }
    const confirmed = await this.thread.confirm(
      signed.map((item) => identityOf(item)?.[item.label ? 'labelKey' : 'signingKey'] ?? ''),
      signed.map(({ seal }) => seal),
    )
    const doubtful: Signed[] = []
    await eachInSlices(
      signed.filter((_, index) => !confirmed[index]),
      (item) => {
        const [answer, identity] = [first.get(item.did), identityOf(item)]
        if (identity && this.verify(item, identity)) return
        if (answer instanceof Error) park(item, answer)
        else if ((identity?.resolvedAt ?? 0) >= startedAt) refuseSignature(item, identity)
        else doubtful.push(item)
      },
    )
    if (doubtful.length > 0) await this.checkAgain(doubtful, startedAt, patient)
  }

  /** The key may have been rotated: refresh it once. */
  private async checkAgain(doubtful: Signed[], notBefore: number, patient: boolean): Promise<void> {
    // Reversed, so that the position kept for a DID is that of its first failure.
    const wanted = new Map(doubtful.toReversed().map(({ did, position }) => [did, { position, notBefore }]))
    const answers = await this.lookUp(wanted, patient)
    await eachInSlices(doubtful, (item) => {
      const answer = answers.get(item.did)
      if (answer instanceof Error) park(item, answer)
      else if (!answer || !this.verify(item, answer)) refuseSignature(item, answer)
    })
  }

  private verify({ seal, position, label }: Signed, identity: StoredIdentity): boolean {
    const { signingKey, retiredKey, retiredAt, labelKey, retiredLabelKey, labelKeySince } = identity
    const signedBy = (key: string | null) =>
      key !== null && this.verifiers.memo(key)(seal.message, seal.signature)
    // Another worker may have met the rotation first, so what came before it may have the old key.
    if (label)
      return signedBy(labelKey) || (position.time < (labelKeySince ?? 0) && signedBy(retiredLabelKey))
    return (
      signedBy(signingKey) ||
      (retiredAt !== null && comparePositions(position, retiredAt) < 0 && signedBy(retiredKey))
    )
  }

  /** Has an answer for every DID wanted. A lookup that is not waited for still ends up in the directory. */
  private async lookUp(
    wanted: Map<string, { position: Position; notBefore: number }>,
    patient: boolean,
  ): Promise<Answers> {
    const answers: Answers = new Map()
    const startedAt = performance.now()
    let answeredAt = startedAt
    const all = Promise.all(
      wanted.entries().map(async ([did, { position, notBefore }]) => {
        const trouble = patient ? undefined : this.troubled.get(did)
        const answer = trouble ?? (await this.directory.lookUp(did, position, notBefore).catch(toError))
        if (!(answer instanceof Error)) this.troubled.delete(did)
        else if (!trouble) this.troubled.set(did, answer)
        answers.set(did, answer)
        answeredAt = performance.now()
      }),
    )
    if (patient) await all
    while (answers.size < wanted.size) {
      const waitMs = Math.min(answeredAt + QUIET_MS, startedAt + MAX_WAIT_MS) - performance.now()
      if (waitMs <= 0) break
      await Promise.race([all, sleep(waitMs, undefined, { ref: false })])
    }
    const slow = new Error('the DID document has not arrived yet')
    for (const did of wanted.keys()) if (!answers.has(did)) this.troubled.set(did, slow)
    return new Map(wanted.keys().map((did) => [did, answers.get(did) ?? slow]))
  }
}

function signedIn(opened: Opened): Signed | Signed[] {
  const { event, seal, hold, labels = [] } = opened
  if (hold) return []
  const position = positionOf(opened)
  if (event && seal) return { opened, seal, did: event.did, position }
  return labels.map((label) => ({ opened, seal: label.seal, did: label.src, position, label }))
}

function isIdentityEvent({ event }: Opened): boolean {
  return event?.kind === 'identity'
}

/** By arrival, since an event's own time could be backdated to before a rotation. */
function positionOf({ entry, seq = 0 }: Opened): Position {
  return { epoch: entry.epoch, seq, time: arrivalOf(entry) }
}

function toError(error: unknown): Error {
  return error instanceof Error ? error : new Error(String(error))
}

function park(item: Signed, error: Error): void {
  const { opened } = item
  const { attempts } = opened.entry
  if (error instanceof UnknownDid && (!error.mayAppear || attempts >= UNKNOWN_DID_ATTEMPTS)) {
    refuseSigned(item, new Refusal('unknown-did', error.message))
  } else {
    opened.hold = {
      reason: 'no-key',
      detail: describeError(error),
      retryInMs: backoffMs(attempts, 500, 60_000),
    }
  }
}

function refuseSignature(item: Signed, identity: StoredIdentity | undefined): void {
  const [key, name] = item.label ? [identity?.labelKey, '#atproto_label'] : [identity?.signingKey, '#atproto']
  const why = key ? `does not match the key ${key}` : `has no ${name} key to match`
  refuseSigned(item, new Refusal('bad-signature', `the signature ${why} of ${item.did}`))
}

function refuseSigned({ opened, label }: Signed, refusal: Refusal): void {
  if (label) refuseLabel(opened, label, refusal)
  else refuse(opened, refusal)
}
