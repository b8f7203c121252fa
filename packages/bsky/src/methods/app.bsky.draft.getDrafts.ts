import type { AppBskyDraftGetDrafts as Lexicon } from '@atproto/api'
import { formatDatetime } from '@skyweir/protocol'
import { fillPage } from '../pages/fill.ts'
import { draftsOf } from '../private/drafts.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.draft.getDrafts',
  async (params, { db, viewer }) => {
    const [drafts, cursor] = await fillPage(
      params,
      (page) => draftsOf(db, viewer, page),
      async (items) =>
        items.map(({ rkey, draft, createdAt, sortAt }) => ({
          id: rkey,
          draft,
          createdAt: formatDatetime(createdAt),
          updatedAt: formatDatetime(sortAt),
        })),
    )
    return { drafts, cursor }
  },
)
