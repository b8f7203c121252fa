import { type Directory, SignatureThread, type StoredIdentity, UnknownDid } from '@skyweir/identity'
import { comparePositions, type Label, type Position, Refusal, type SignedBytes } from '@skyweir/protocol'
import { backoffMs, describeError, type Log } from '@skyweir/runtime'
import { refuseLabel } from './entry/labels.ts'
import { arrivalOf, type DecodedEntry, refuse } from './entry/opened.ts'
import type { KeyWait, KeyWaits } from './key-waits.ts'
import { eachInSlices } from './slices.ts'

/** With the backoff below, a directory has about five minutes to catch up with a new DID or a new key. */
const CATCH_UP_ATTEMPTS = 12
/** A did:web's own host has about twenty. An outage of the PLC directory is waited out, however long it is. */
const WEB_ATTEMPTS = 32

interface Signed {
  opened: DecodedEntry
  did: string
  seal: SignedBytes
  position: Position
  /** Set where it is one of the entry's labels that is signed, and not its commit. */
  label?: Label
}

type Identities = Map<string, StoredIdentity>

/**
 * Checks the signatures of a batch, and never waits for the network. An entry that needs a document gets `waits`, and
 * is given again when those have ended. One that still fails gets a hold.
 */
export class Signatures {
  private readonly directory: Directory
  private readonly waits: KeyWaits
  private readonly thread: SignatureThread

  constructor(directory: Directory, waits: KeyWaits, log: Log) {
    this.thread = new SignatureThread(log)
    this.directory = directory
    this.waits = waits
  }

  /** Starts the lookups that are plainly needed, before any more is spent on their entries. */
  async findKeys(batch: DecodedEntry[]): Promise<Identities> {
    const wanted = batch.filter(({ isFiltered, hold }) => !isFiltered && !hold)
    const dids = wanted.flatMap((opened) => (isRotation(opened) ? (opened.did ?? []) : signersOf(opened)))
    if (dids.length > 0) await this.directory.forgetRotated()
    const identities = await this.directory.known(dids)
    for (const opened of wanted) {
      const { did, entry } = opened
      const ahead = did && this.waits.get(did)
      if (ahead) waitFor(opened, ahead)
      else if (did && isRotation(opened)) {
        // The account's next commit must not be checked against a key that this event has retired.
        if (
          (identities.get(did)?.resolvedAt ?? Infinity) < opened.seenAt &&
          !this.waits.failureOf(entry, did)
        )
          this.lookAgain(opened, did)
      } else {
        for (const signer of signersOf(opened)) {
          if (identities.get(signer)?.resolvedAt || this.waits.failureOf(entry, signer)) continue
          waitFor(
            opened,
            this.waits.start(signer, 0, { position: positionOf(opened), tries: entry.attempts }),
          )
        }
      }
    }
    return identities
  }

  async check(batch: DecodedEntry[], identities: Identities): Promise<void> {
    const signed = batch.flatMap(signedIn)
    const confirmed = await this.thread.confirm(
      signed.map(({ did, label }) => identities.get(did)?.[label ? 'labelKey' : 'signingKey'] ?? ''),
      signed.map(({ seal }) => seal),
    )
    await eachInSlices(
      signed.filter((_, index) => !confirmed[index]),
      (item) => {
        const { opened, did } = item
        const identity = identities.get(did)
        if (identity && this.verify(item, identity)) return
        const failure = this.waits.failureOf(opened.entry, did)
        if (failure) holdForKey(item, failure)
        else if ((identity?.resolvedAt ?? 0) >= opened.seenAt) holdMismatch(item, identity)
        else this.lookAgain(opened, did)
      },
    )
  }

  private lookAgain(opened: DecodedEntry, did: string): void {
    const need = { position: positionOf(opened), tries: opened.entry.attempts, doubtsMirror: true }
    waitFor(opened, this.waits.start(did, opened.seenAt, need))
  }

  private verify({ seal, position, label }: Signed, identity: StoredIdentity): boolean {
    const { signingKey, retiredKey, retiredAt, labelKey, retiredLabelKey, labelKeySince } = identity
    const signedBy = (key: string | null) => this.directory.isSignedBy(key, seal)
    // Another worker may have met the rotation first, so what came before it may have the old key.
    if (label)
      return signedBy(labelKey) || (position.time < (labelKeySince ?? 0) && signedBy(retiredLabelKey))
    return (
      signedBy(signingKey) ||
      (retiredAt !== null && comparePositions(position, retiredAt) < 0 && signedBy(retiredKey))
    )
  }
}

function waitFor(opened: DecodedEntry, wait: KeyWait): void {
  opened.waits ??= []
  if (!opened.waits.includes(wait)) opened.waits.push(wait)
}

function signersOf({ entry, type, did, labels = [] }: DecodedEntry): string[] {
  const isCommit = entry.format === 'frame' && (type === '#commit' || type === '#sync')
  return isCommit && did ? [did] : labels.map(({ src }) => src)
}

/** Whether it may announce a new key for a stream that is verified. */
function isRotation({ entry, type }: DecodedEntry): boolean {
  return entry.format === 'frame' && type === '#identity'
}

function signedIn(opened: DecodedEntry): Signed | Signed[] {
  const { event, seal, hold, waits, isFiltered, labels = [] } = opened
  if (hold || waits || isFiltered) return []
  const position = positionOf(opened)
  if (event && seal) return { opened, seal, did: event.did, position }
  return labels.map((label) => ({ opened, seal: label.seal, did: label.src, position, label }))
}

/** By arrival, since an event's own time could be backdated to before a rotation. */
function positionOf({ entry, seq = 0 }: DecodedEntry): Position {
  return { epoch: entry.epoch, seq, time: arrivalOf(entry) }
}

function retryInMs({ entry }: DecodedEntry): number {
  return backoffMs(entry.attempts, 500, 60_000)
}

function holdForKey(item: Signed, failure: Error): void {
  const { opened, did } = item
  const { attempts } = opened.entry
  const detail = describeError(failure)
  if (failure instanceof UnknownDid && (!failure.mayAppear || attempts >= CATCH_UP_ATTEMPTS)) {
    refuseSigned(item, new Refusal('unknown-did', detail))
  } else if (!did.startsWith('did:plc:') && attempts >= WEB_ATTEMPTS) {
    refuseSigned(
      item,
      new Refusal('unreachable-did', `${did} could not be resolved in ${attempts} tries: ${detail}`),
    )
  } else opened.hold = { reason: 'no-key', detail, retryInMs: retryInMs(opened) }
}

/** The directory may be behind the firehose, so it is a forgery only once that has had time to catch up. */
function holdMismatch(item: Signed, identity: StoredIdentity | undefined): void {
  const { opened, label, did } = item
  // Nothing of it could be applied under any key, so it is not worth more lookups.
  if (opened.refusal && opened.event?.kind === 'commit' && opened.event.writes.length === 0) {
    refuse(opened, opened.refusal)
    return
  }
  const [key, name] = label ? [identity?.labelKey, '#atproto_label'] : [identity?.signingKey, '#atproto']
  const why = key ? `does not match the key ${key}` : `has no ${name} key to match`
  const isFinal = opened.entry.attempts >= CATCH_UP_ATTEMPTS
  refuseSigned(
    item,
    new Refusal('bad-signature', `the signature ${why} of ${did}`),
    isFinal ? null : retryInMs(opened),
  )
}

function refuseSigned({ opened, label }: Signed, refusal: Refusal, retryInMs: number | null = null): void {
  if (label) refuseLabel(opened, label, refusal, retryInMs)
  else refuse(opened, refusal, retryInMs)
}
