import type { AppBskyDraftDeleteDraft as Lexicon } from '@atproto/api'
import { deleteDraft } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.draft.deleteDraft', ({ id }, { db, viewer }) =>
  deleteDraft(db, viewer, id),
)
