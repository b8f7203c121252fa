// Who an account is: its DID document, its keys and its handle.
//
// - A document never replaces one that was asked for later.
// - A handle is served only while the document claims it and it resolves back, and it has one holder.
// - An outage changes nothing that is known. Only `UnknownDid` says that a DID has no document.
export { Directory, type Need, type Preview } from './directory.ts'
export { HandleChecks } from './handle-checks.ts'
export { hasUnchecked } from './handles.ts'
export { type Announcement, readAnnouncedAt, type StoredIdentity, saveIdentities } from './identities.ts'
export { followExport } from './mirror/follow.ts'
export { type MirrorStatus, readMirrorStatus } from './mirror/progress.ts'
export { Resolver } from './resolver.ts'
export { SignatureThread } from './signature-thread.ts'
export { readDidDocumentOf, readSigner } from './stored.ts'
export { UnknownDid } from './unknown-did.ts'
