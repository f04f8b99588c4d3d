# make [OUT=dir] builds libgramserve.a and example; `make golden` builds the test driver.
OUT ?= build
CFLAGS ?= -O2
CURL_LIBS ?= -lcurl
STRICT = -std=c99 -Wall -Wextra -Werror -pedantic

.PHONY: all golden clean
all: $(OUT)/libgramserve.a $(OUT)/example
golden: $(OUT)/golden

$(OUT)/%.o: %.c gramserve.h frames.h
	@mkdir -p $(OUT)
	$(CC) $(STRICT) -fPIC $(CPPFLAGS) $(CFLAGS) -c $< -o $@

$(OUT)/libgramserve.a: $(OUT)/gramserve.o $(OUT)/frames.o
	$(AR) rcs $@ $^

$(OUT)/example $(OUT)/golden: $(OUT)/%: $(OUT)/%.o $(OUT)/libgramserve.a
	$(CC) $(CFLAGS) $(LDFLAGS) $^ $(CURL_LIBS) $(LDLIBS) -o $@

clean:
	rm -f $(addprefix $(OUT)/,gramserve.o frames.o example.o golden.o libgramserve.a example golden)
