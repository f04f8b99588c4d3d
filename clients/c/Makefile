# make [OUT=dir] builds libgramserve.a and example; `make golden forking` builds the test drivers.
OUT ?= build
CFLAGS ?= -O2
CURL_LIBS ?= -lcurl
STRICT = -std=c99 -Wall -Wextra -Werror -pedantic

.PHONY: all golden forking clean
all: $(OUT)/libgramserve.a $(OUT)/example
golden forking: %: $(OUT)/%

$(OUT)/%.o: %.c gramserve.h frames.h
	@mkdir -p $(OUT)
	$(CC) $(STRICT) -fPIC $(CPPFLAGS) $(CFLAGS) -c $< -o $@

$(OUT)/libgramserve.a: $(OUT)/gramserve.o $(OUT)/frames.o
	$(AR) rcs $@ $^

$(OUT)/example $(OUT)/golden $(OUT)/forking: $(OUT)/%: $(OUT)/%.o $(OUT)/libgramserve.a
	$(CC) $(CFLAGS) $(LDFLAGS) $^ $(CURL_LIBS) $(LDLIBS) -o $@

clean:
	rm -f $(addprefix $(OUT)/,*.o libgramserve.a example golden forking)
