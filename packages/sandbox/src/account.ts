import type { FrameLog } from './frame-log.ts'
import type { Repo } from './repo.ts'
import type { SigningKey } from './signing-key.ts'

export interface Account {
  readonly did: string
  readonly repo: Repo
  /** The handle that its DID document claims. */
  handle: string
  /** The PDS in its DID document. Unset: the server that serves the document. */
  pds?: string
  /** Why it is inactive, or null while it is active. */
  status: string | null
  labeler?: LabelService
}

/** What the network needs of an account's `Labeler`, in order to serve its DID document and its stream. */
interface LabelService {
  readonly log: FrameLog
  key: SigningKey
  origin: string | undefined
}
