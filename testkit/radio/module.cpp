// A SoapySDR module for tests, with no hardware behind it: drivers `mock_uhd` and `mock_lime`.
//
// Samples are paced by the clock, and what is sent is heard again. Each driver has the habits of its
// namesake. Device arguments (times are milliseconds of received stream):
//
//   air=FILE      share the air, and its clock, with other processes through this file
//   patient=1     stop the clock rather than let this transmitter be late, for loaded machines
//   lenient=1     send a burst even if it is late, for a reader that may lag
//   rewind=1      hear that air from its first burst on, however long ago that was
//   play=FILE     hear this cf32 recording, round and round; play_freq=HZ is its centre
//   delay=N       samples from transmitter to receiver
//   level=DB      gain of the path, on top of the receive gain above 30 dB
//   buffer=MS     how far the reader may lag before samples are lost (100)
//   log=FILE      append a line for each setting, burst and misuse
//   slow_start=MS starting the receiver takes this long, the first time
//   no_clock=1    no hardware time and no choice of reference, as on an RTL-SDR
//   overflow_at, loss_at (both lose gap=MS), pause_at (for pause=MS), hang_at, reset_at, unplug_at,
//   late_at, underflow_at: the fault happens once, at this time

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <cstdio>
#include <deque>
#include <fcntl.h>
#include <mutex>
#include <stdexcept>
#include <sys/mman.h>
#include <thread>
#include <unistd.h>

namespace {

using Sample = std::complex<float>;
using Ticks = long long;
using SoapySDR::Kwargs;

constexpr Ticks RING = 1 << 23;
constexpr size_t PACKET = 1020;

// Each slot knows the tick that it was written for, so that an old lap reads as silence.
struct Air {
    std::atomic<Ticks> paused;    // how long the clock has been held
    std::atomic<Ticks> frontier;  // the end of what a patient transmitter has written; 0 without one
    std::atomic<Ticks> opening;   // when the first burst began
    struct { Sample value; Ticks tick; } slots[RING];
};

void *map(const std::string &path, size_t &size, bool writable) {
    if (path.empty()) return mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    const int file = open(path.c_str(), writable ? O_RDWR | O_CREAT : O_RDONLY, 0600);
    if (file < 0 || (writable && ftruncate(file, size) != 0)) throw std::runtime_error("cannot open " + path);
    size = lseek(file, 0, SEEK_END);
    void *memory = mmap(nullptr, size, PROT_READ | (writable ? PROT_WRITE : 0), MAP_SHARED, file, 0);
    close(file);
    return memory;
}

void sleepFor(double milliseconds) {
    std::this_thread::sleep_for(std::chrono::duration<double, std::milli>(milliseconds));
}

struct Direction {
    size_t channels = 0;
    std::atomic<bool> active{false};
    double frequency = 0, gain = 0;
    std::string antenna;
};

class Mock : public SoapySDR::Device {
public:
    Mock(const Kwargs &args, bool lime) : args(args), lime(lime) {
        size_t size = sizeof(Air);
        air = static_cast<Air *>(map(text("air"), size, true));
        if (!text("play").empty()) recording = static_cast<Sample *>(map(text("play"), recordingBytes, false));
        for (int direction : {SOAPY_SDR_RX, SOAPY_SDR_TX}) sides[direction].antenna = listAntennas(direction, 0)[0];
        log("open master_clock_rate=" + text("master_clock_rate"));
    }

    ~Mock() override {
        log("close");
        munmap(air, sizeof(Air));
        if (recording) munmap(recording, recordingBytes);
    }

    size_t getNumChannels(int) const override { return 2; }
    std::vector<std::string> listAntennas(int direction, size_t) const override {
        if (direction == SOAPY_SDR_TX) return {lime ? "BAND1" : "TX/RX"};
        return {lime ? "LNAH" : "RX2", lime ? "LNAW" : "TX/RX"};
    }
    void setAntenna(int direction, size_t, const std::string &name) override {
        log(word(direction) + " antenna " + (sides[direction].antenna = name));
    }
    std::string getAntenna(int direction, size_t) const override { return sides[direction].antenna; }
    std::vector<std::string> listClockSources() const override {
        if (number("no_clock")) return {};
        return {"internal", "external"};
    }
    void setClockSource(const std::string &source) override { log("clock " + source); }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 76}; }
    double getGain(int direction, size_t) const override { return sides[direction].gain; }
    void setGain(int direction, size_t, double gain) override {
        log(word(direction) + " gain " + std::to_string(std::lround(sides[direction].gain = gain)));
    }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{70e6, lime ? 3.8e9 : 6e9}}; }
    void setFrequency(int direction, size_t, double frequency, const Kwargs &) override {
        log(word(direction) + " frequency " + std::to_string(std::llround(sides[direction].frequency = frequency)));
    }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e5, 61.44e6}}; }
    double getSampleRate(int, size_t) const override { return lime ? rate * (1 - 1e-9) : rate; }
    void setSampleRate(int, size_t, double wanted) override {
        if (lime && (rx.active || tx.active)) log("misuse: a change of rate restarted the streams");
        // UHD can only divide its master clock.
        const double clock = number("master_clock_rate", 32e6);
        rate = lime ? wanted : clock / std::max(1.0, std::round(clock / wanted));
    }
    bool hasHardwareTime(const std::string &) const override { return !number("no_clock"); }
    long long getHardwareTime(const std::string &) const override { return toNs(now()); }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &channels,
                                  const Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("unsupported format");
        if (epoch == 0) epoch = now() - ticks(1000);
        sides[direction].channels = channels.size();
        if (!lime && rx.channels && tx.channels && rx.channels != tx.channels)
            throw std::runtime_error("2 RX 1 TX and 1 RX 2 TX configurations are not possible");
        return reinterpret_cast<SoapySDR::Stream *>(&sides[direction]);
    }

    int activateStream(SoapySDR::Stream *stream, int flags, long long timeNs, size_t) override {
        if (unplugged) return SOAPY_SDR_STREAM_ERROR;
        side(stream).active = true;
        log(word(stream) + " start");
        if (&side(stream) == &tx) return 0;
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (!lime && rx.channels > 1 && !timed) throw std::runtime_error("stream now on multiple channels");
        if (started == 0) sleepFor(number("slow_start"));
        // A LimeSDR counts from zero whenever it begins to stream.
        if (lime && !tx.active && !timed) epoch = now();
        cursor = timed ? fromNs(timeNs) : now();
        lateStart = cursor < now() - (timed ? 0 : RING);
        hung = false;
        if (started == 0) started = cursor.load();
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        if (unplugged) return SOAPY_SDR_STREAM_ERROR;
        if (&side(stream) == &tx) {
            if (inBurst) log("misuse: stopped within a burst");
            if (number("patient")) air->frontier = 0;
        }
        side(stream).active = false;
        log(word(stream) + " stop");
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs,
                   long timeoutUs) override {
        const double timeout = lime ? timeoutUs / 1000 : timeoutUs / 1000.0;
        if (due("unplug_at")) unplugged = true;
        if (due("hang_at")) hung = true;
        if (due("reset_at")) epoch = cursor - 1;
        if (due("pause_at")) pause = number("pause", 200);
        if (pause > 0 && pause >= timeout) return pause -= timeout, sleepFor(timeout), SOAPY_SDR_TIMEOUT;
        if (unplugged && !lime) throw std::runtime_error("usb rx transfer status: LIBUSB_TRANSFER_NO_DEVICE");
        if (lateStart) {
            lateStart = false, hung = true;
            return lime ? SOAPY_SDR_TIME_ERROR : SOAPY_SDR_STREAM_ERROR;
        }
        if (unplugged || hung || !rx.active) return sleepFor(timeout), SOAPY_SDR_TIMEOUT;
        if (due("loss_at")) cursor += ticks(number("gap", 7.3));
        const bool lagging = now() - cursor > ticks(number("buffer", 100));
        if (lagging || due("overflow_at")) {
            cursor = lagging ? now() : cursor + ticks(number("gap", 7.3));
            if (!lime) return SOAPY_SDR_OVERFLOW;
        }
        // Now and then a read is partial.
        const size_t count = ++reads % 5 == 0 ? (wanted + 2) / 3 : wanted;
        const Ticks ready = cursor + count;
        for (double waited = 0; now() < ready;) {
            if (waited >= timeout) return SOAPY_SDR_TIMEOUT;
            const double wait = std::min(timeout - waited, std::max(0.05, (ready - now()) * 1e3 / rate));
            sleepFor(wait);
            waited += wait;
        }
        hear(buffers, count);
        flags = number("no_clock") ? 0 : SOAPY_SDR_HAS_TIME;
        if (flags) timeNs = toNs(cursor);
        cursor += count;
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags, long long timeNs,
                    long timeoutUs) override {
        if (unplugged) return sleepFor(timeoutUs / 1000), lime ? SOAPY_SDR_TIMEOUT : SOAPY_SDR_STREAM_ERROR;
        if (offered == 0) return SOAPY_SDR_TIMEOUT;
        if (!(flags & SOAPY_SDR_HAS_TIME) || !tx.active) log("misuse: a write with no time, or while stopped");
        const Ticks first = fromNs(timeNs);
        if (inBurst && first != written) log("misuse: a jump within a burst");
        if (!inBurst) burstStart = first;
        const size_t count = std::min(offered, 3 * PACKET / 2);
        for (size_t n = 0; n < count; n++) {
            Sample sum = 0;
            for (size_t channel = 0; channel < tx.channels; channel++) {
                const Sample value = static_cast<const Sample *>(buffers[channel])[n];
                sum += Sample(convert(value.real()), convert(value.imag()));
            }
            held.push_back(sum);
        }
        written = first + count;
        inBurst = !(flags & SOAPY_SDR_END_BURST) || count < offered;
        // A LimeSDR holds a part-filled packet until the burst ends.
        radiate(lime && inBurst ? held.size() / PACKET * PACKET : held.size());
        if (due("underflow_at") || (lime && !inBurst)) report(SOAPY_SDR_UNDERFLOW);
        if (!inBurst) log("burst " + std::to_string(burstStart - started) + " " + std::to_string(written - burstStart));
        if (!inBurst && !lime) report(0);
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override {
        if (reports.empty()) return SOAPY_SDR_TIMEOUT;
        const int status = reports.front();
        reports.pop_front();
        return status;
    }

private:
    void hear(void *const *buffers, size_t count) {
        const double offset = number("play_freq") ? number("play_freq") - rx.frequency : 0;
        const bool audible = recording && std::abs(offset) < rate / 2;
        const float gain = std::pow(10.0, (number("level") + rx.gain - 30) / 20);
        const Ticks first = cursor - (number("rewind") ? started - air->opening : Ticks(number("delay")));
        const Ticks length = recordingBytes / sizeof(Sample);
        Ticks played = audible ? (cursor - started) % length : 0;
        std::complex<double> turn = std::polar(1.0, 2 * M_PI * std::fmod(offset * (cursor - started) / rate, 1));
        const std::complex<double> step = std::polar(1.0, 2 * M_PI * offset / rate);
        for (size_t n = 0; n < count; n++) {
            const auto &slot = air->slots[(first + n) % RING];
            Sample value = slot.tick == first + Ticks(n) ? slot.value : 0;
            if (audible) {
                value += offset == 0 ? recording[played] : recording[played] * Sample(turn *= step);
                if (++played == length) played = 0;
            }
            for (size_t channel = 0; channel < rx.channels; channel++) {
                // The second antenna is a quarter turn ahead.
                static_cast<Sample *>(buffers[channel])[n] = {adc(value.real() * gain), adc(value.imag() * gain)};
                value = {-value.imag(), value.real()};
            }
        }
    }

    // Adds a little noise, and clips.
    float adc(float value) {
        noise = noise * 1664525 + 1013904223;
        return std::clamp(value + int32_t(noise) * 1e-13f, -1.0f, 1.0f);
    }

    // UHD saturates; a LimeSDR's conversion to 16 bits wraps round.
    float convert(float value) const {
        return lime ? int16_t(int32_t(value * 32767)) / 32767.0f : std::clamp(value, -1.0f, 1.0f);
    }

    void radiate(size_t count) {
        if (count == 0) return;
        const Ticks first = written - held.size();
        const bool patient = number("patient");
        if (due("late_at") || (first < now() && !patient && !number("lenient"))) {
            report(SOAPY_SDR_TIME_ERROR);
        } else {
            for (size_t n = 0; n < count; n++) air->slots[(first + n) % RING] = {held[n], first + Ticks(n)};
        }
        if (air->opening == 0) air->opening = first;
        held.erase(held.begin(), held.begin() + count);
        if (patient) air->frontier = first + count;
    }

    void report(int status) {
        if (reports.size() < 1000) reports.push_back(status);
    }

    Ticks now() const {
        const std::chrono::duration<double> wall = std::chrono::steady_clock::now().time_since_epoch();
        Ticks paused = air->paused;
        const Ticks frontier = air->frontier, ticks = Ticks(wall.count() * rate) - paused;
        if (frontier == 0 || ticks <= frontier) return ticks;
        air->paused.compare_exchange_strong(paused, paused + ticks - frontier);
        return frontier;
    }

    // Whether the time of this fault has come; true only once.
    bool due(const char *fault) {
        const auto found = args.find(fault);
        if (found == args.end() || started == 0 || cursor - started < ticks(std::stod(found->second))) return false;
        const std::lock_guard<std::mutex> guard(lock);
        return fired.emplace(fault, "").second;
    }

    void log(const std::string &line) const {
        if (FILE *file = text("log").empty() ? nullptr : fopen(text("log").c_str(), "a")) {
            fprintf(file, "%s\n", line.c_str());
            fclose(file);
        }
    }

    std::string text(const char *key) const { return args.count(key) ? args.at(key) : ""; }
    double number(const char *key, double otherwise = 0) const {
        return args.count(key) ? std::stod(args.at(key)) : otherwise;
    }
    Ticks ticks(double milliseconds) const { return std::llround(milliseconds * rate / 1e3); }
    long long toNs(Ticks tick) const { return SoapySDR::ticksToTimeNs(tick - epoch, rate); }
    Ticks fromNs(long long ns) const { return SoapySDR::timeNsToTicks(ns, rate) + epoch; }
    static Direction &side(SoapySDR::Stream *stream) { return *reinterpret_cast<Direction *>(stream); }
    static std::string word(int direction) { return direction == SOAPY_SDR_TX ? "tx" : "rx"; }
    std::string word(SoapySDR::Stream *stream) { return &side(stream) == &tx ? "tx" : "rx"; }

    const Kwargs args;
    const bool lime;
    Air *air;
    Sample *recording = nullptr;
    size_t recordingBytes = 0, reads = 0;
    Direction sides[2], &rx = sides[SOAPY_SDR_RX], &tx = sides[SOAPY_SDR_TX];
    double rate = 1e6, pause = 0;
    std::atomic<Ticks> epoch{0}, started{0}, cursor{0};
    Ticks burstStart = 0, written = 0;
    std::atomic<bool> unplugged{false};
    bool hung = false, lateStart = false, inBurst = false;
    uint32_t noise = 1;
    std::vector<Sample> held;
    std::deque<int> reports;
    std::mutex lock;
    Kwargs fired;
};

template <bool Lime> SoapySDR::KwargsList find(const Kwargs &args) {
    Kwargs found = args;
    found["label"] = Lime ? "Mock LimeSDR" : "Mock B210";
    found["serial"] = "2741";
    if (!Lime) found["type"] = "b200";
    return args.count("serial") && args.at("serial") != "2741" ? SoapySDR::KwargsList{} : SoapySDR::KwargsList{found};
}

template <bool Lime> SoapySDR::Device *make(const Kwargs &args) { return new Mock(args, Lime); }

const SoapySDR::Registry uhd("mock_uhd", find<false>, make<false>, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry limeSdr("mock_lime", find<true>, make<true>, SOAPY_SDR_ABI_VERSION);

}  // namespace
