/* What the code must know of a type in types/, beyond that it has an id, an n and a text. */
#ifdef TYPE_renamed
#define STRUCT Measure
#else
#define STRUCT Reading
#endif

#if defined(TYPE_wide)
#define SITE 7777
#elif defined(TYPE_long)
#define SITE "north"
#endif
