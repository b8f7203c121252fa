import type { AppBskyDraftDeleteDraft as Lexicon } from '@atproto/api'
import { deleteDraft } from '../private/drafts.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.draft.deleteDraft', ({ id }, { db, viewer }) =>
  deleteDraft(db, viewer, id),
)
