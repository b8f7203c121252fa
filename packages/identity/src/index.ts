// Resolves and stores who an account is: its DID document, its keys and its handle.
//
// - A document never replaces one from a later lookup.
// - A handle is verified only if the document claims it and it resolves to the DID. One account holds it.
// - An outage changes nothing that is stored. Only `UnknownDid` means that a DID has no document.
export { findAccounts } from './accounts.ts'
export { Directory, type Need, type Preview } from './directory.ts'
export { HandleChecks } from './handle-checks.ts'
export { hasUnchecked } from './handles.ts'
export { readAnnouncedAt, type StoredIdentity, saveIdentities } from './identities.ts'
export { followExport } from './mirror/follow.ts'
export { Resolver } from './resolver.ts'
export { SignatureThread } from './signature-thread.ts'
export { readDidDocumentOf, readSigner } from './stored.ts'
export { UnknownDid } from './unknown-did.ts'
