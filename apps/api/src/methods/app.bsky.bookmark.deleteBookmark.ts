import type { AppBskyBookmarkDeleteBookmark as Lexicon } from '@atproto/api'
import { removeBookmark } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { requireSubject } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.bookmark.deleteBookmark',
  async ({ uri }, { db, viewer }) =>
    removeBookmark(db, viewer, await requireSubject(db, 'uri', uri, 'post', 'UnsupportedCollection')),
)
