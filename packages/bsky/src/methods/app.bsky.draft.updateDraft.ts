import type { AppBskyDraftUpdateDraft as Lexicon } from '@atproto/api'
import { updateDraft } from '../private/drafts.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.draft.updateDraft', ({ draft }, { db, viewer }) =>
  updateDraft(db, viewer, draft),
)
